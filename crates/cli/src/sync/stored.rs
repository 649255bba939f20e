//! What a collection holds, as far as a sync needs to know.

use std::collections::HashMap;

use anyhow::Result;
use featherdex_api::{Client, fields_to_json, v1};
use featherdex_ingest::Document;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

/// The metadata key that makes a document a folder's to change and to remove.
pub const SYNCED_FILE: &str = "synced_file";

pub struct Stored {
    /// The file that it came from, if that is known for sure.
    pub file: Option<Box<str>>,
    /// Whether a sync wrote it, rather than `import`.
    pub is_marked: bool,
    /// Otherwise, the file that its metadata names.
    pub path: Option<Box<str>>,
    pub text: [u8; 32],
    pub metadata: [u8; 32],
}

impl Stored {
    fn new(id: &str, text: [u8; 32], metadata: &Map<String, Value>) -> Result<Self> {
        let string = |key: &str| metadata.get(key).and_then(Value::as_str);
        // `import` leaves no mark, but it makes ids of paths. A path alone may be another program's.
        let is_in_id = |path: &&str| {
            id.strip_prefix(path).is_some_and(|rest| rest.is_empty() || rest.starts_with('#'))
        };
        let imported = string("path").filter(is_in_id);
        let file = string(SYNCED_FILE).or(imported).map(Box::from);
        let path =
            string("source_path").or(string("path")).filter(|_| file.is_none()).map(Box::from);
        Ok(Self {
            file,
            is_marked: string(SYNCED_FILE).is_some(),
            path,
            text,
            metadata: Sha256::digest(serde_json::to_vec(metadata)?).into(),
        })
    }

    pub fn of(document: &Document) -> Result<Self> {
        Self::new(&document.id, Sha256::digest(&document.text).into(), &document.metadata)
    }
}

pub async fn list(client: &mut Client, collection: &str) -> Result<HashMap<String, Stored>> {
    let (mut stored, mut page_token) = (HashMap::new(), String::new());
    loop {
        let request = v1::ListDocumentsRequest {
            collection: collection.into(),
            page_size: 1000,
            page_token,
            filter: None,
            omit_text: true,
        };
        let page = client.list_documents(request).await?.into_inner();
        for (document, digest) in page.documents.into_iter().zip(page.text_digests) {
            let known = Stored::new(
                &document.id,
                digest[..].try_into()?,
                &fields_to_json(document.metadata)?,
            )?;
            stored.insert(document.id, known);
        }
        page_token = page.next_page_token;
        if page_token.is_empty() {
            return Ok(stored);
        }
    }
}
