//! The objects under a prefix, as files to import.

use std::io;
use std::sync::Arc;

use futures_util::TryStreamExt;
use object_store::{ObjectMeta, ObjectStoreExt};

use crate::BucketError;
use crate::client::Client;
use crate::connect::connect;

pub struct Input {
    pub url: String,
    /// Whether the user named it, rather than a prefix of it.
    pub is_named: bool,
    object: ObjectMeta,
    client: Arc<Client>,
}

impl Input {
    /// The object at `url`, or else those under it, in name order. Names that start
    /// with `.` or `_` are a lake's bookkeeping, and are left out.
    pub fn list(url: &str) -> Result<Vec<Self>, BucketError> {
        let (bucket, prefix) = connect(url)?;
        let client = Arc::new(Client::on(bucket, url)?);
        let unusable =
            |error: io::Error| BucketError::Unusable { url: url.into(), reason: error.to_string() };
        let base = url.trim_end_matches('/');
        // A key may be allowed to list and read a prefix, yet be refused this.
        if base == url
            && !prefix.is_root()
            && let Ok(object) = client.wait(client.store.head(&prefix))
        {
            return Ok(vec![Self { url: url.to_owned(), is_named: true, object, client }]);
        }
        let listed = async || client.store.list(Some(&prefix)).try_collect::<Vec<_>>().await;
        let mut inputs = Vec::new();
        for object in client.persist(listed).map_err(unusable)? {
            let parts = object.location.prefix_match(&prefix).into_iter().flatten();
            let parts: Vec<String> = parts.map(|part| part.as_ref().to_owned()).collect();
            if !parts.is_empty() && !parts.iter().any(|part| part.starts_with(['.', '_'])) {
                let url = format!("{base}/{}", parts.join("/"));
                inputs.push(Self { url, is_named: false, object, client: client.clone() });
            }
        }
        inputs.sort_by(|a, b| a.url.cmp(&b.url));
        Ok(inputs)
    }

    pub fn bytes(&self) -> u64 {
        self.object.size
    }

    pub fn download(&self, to: impl io::Write) -> io::Result<()> {
        self.client.download(&self.object, to)
    }
}
