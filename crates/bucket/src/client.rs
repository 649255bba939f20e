//! Requests to the store, for threads that may block.

use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{Error, ObjectStore, ObjectStoreExt, PutMode};
use tokio::runtime::{Handle, Runtime};
use tokio::sync::Semaphore;

use crate::BucketError;
use crate::connect::connect;

/// Larger transfers go in parts, so that none meets the 30 s limit on a request.
const PART_BYTES: u64 = 8 << 20;
const PARTS_AT_ONCE: usize = 4;
/// Over all reads, since they share one link.
const FULL_PARTS_AT_ONCE: usize = 8;
/// S3 takes no more.
const MOST_PARTS: u64 = 10_000;

/// After a failure that took longer there is one last try.
const EARLY: Duration = Duration::from_secs(1);

/// A small request that has no answer by then is sent again, long before the library would give up.
const STALL: Duration = Duration::from_secs(4);

pub struct Client {
    /// For a `file://` store.
    pub folder: Option<PathBuf>,
    full_parts: Semaphore,
    pub store: Arc<dyn ObjectStore>,
    handle: Handle,
    runtime: Option<Runtime>,
}

/// `NotConnected` stands for every failure that may pass.
pub fn io_error(error: Error) -> io::Error {
    let kind = match error {
        Error::NotFound { .. } => ErrorKind::NotFound,
        Error::AlreadyExists { .. } | Error::Precondition { .. } => ErrorKind::AlreadyExists,
        Error::PermissionDenied { .. } | Error::Unauthenticated { .. } => {
            ErrorKind::PermissionDenied
        }
        Error::Generic { .. } => ErrorKind::NotConnected,
        _ => ErrorKind::Other,
    };
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |it| it.source());
    let is_full = causes
        .filter_map(|it| it.downcast_ref::<io::Error>())
        .any(|it| it.kind() == ErrorKind::StorageFull);
    io::Error::new(
        if is_full { ErrorKind::StorageFull } else { kind },
        without_reply(&error.to_string()),
    )
}

/// S3 quotes the session token in some refusals, and this message goes to our callers and logs.
fn without_reply(message: &str) -> String {
    let Some((ours, reply)) = message.split_once('<') else { return message.to_owned() };
    let code = reply.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
    format!("{ours}{}", code.map_or("", |(code, _)| code))
}

impl Client {
    /// For the objects under the URL's prefix.
    pub fn open(url: &str) -> Result<Self, BucketError> {
        let (bucket, prefix) = connect(url)?;
        let folder = url.starts_with("file:").then(|| PathBuf::from(format!("/{prefix}")));
        let mut client = Self::on(Arc::new(PrefixStore::new(bucket, prefix)), url)?;
        client.folder = folder;
        Ok(client)
    }

    pub fn on(store: Arc<dyn ObjectStore>, url: &str) -> Result<Self, BucketError> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(2).thread_name("bucket").enable_all().build();
        let runtime = runtime
            .map_err(|it| BucketError::Unusable { url: url.into(), reason: it.to_string() })?;
        Ok(Self {
            folder: None,
            full_parts: Semaphore::new(FULL_PARTS_AT_ONCE),
            store,
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }

    pub fn wait<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> io::Result<T> {
        self.handle.block_on(request).map_err(io_error)
    }

    /// The library retries neither a request that stalls nor, except for an object's, a reply that is cut off.
    pub fn persist<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        request: impl Fn() -> F,
    ) -> io::Result<T> {
        let start = Instant::now();
        loop {
            match self.wait_at_most(STALL, request()) {
                Err(error) if error.kind() != ErrorKind::NotConnected => return Err(error),
                Err(_) if start.elapsed() < EARLY => std::thread::sleep(Duration::from_millis(50)),
                Err(_) => return self.wait(request()),
                answer => return answer,
            }
        }
    }

    fn wait_at_most<T>(
        &self,
        patience: Duration,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        let answer = self.handle.block_on(async { tokio::time::timeout(patience, request).await });
        answer
            .map_err(|_| io::Error::new(ErrorKind::NotConnected, "it did not succeed in time"))?
            .map_err(io_error)
    }

    pub async fn whole(&self, path: &Path) -> object_store::Result<Bytes> {
        self.store.get(path).await?.bytes().await
    }

    /// It may be short, if the object is.
    pub async fn range(&self, path: &Path, range: Range<u64>) -> object_store::Result<Bytes> {
        let parts: Vec<Bytes> = self.parts(path, range).try_collect().await?;
        Ok(if let [only] = &parts[..] { only.clone() } else { parts.concat().into() })
    }

    fn parts(
        &self,
        path: &Path,
        range: Range<u64>,
    ) -> impl futures_util::Stream<Item = object_store::Result<Bytes>> {
        let starts = stream::iter(range.clone().step_by(PART_BYTES as usize));
        let end = range.end;
        let part = move |start: u64| async move {
            let range = start..end.min(start + PART_BYTES);
            let is_large = range.end - start > PART_BYTES / 8;
            let _turn = if is_large { self.full_parts.acquire().await.ok() } else { None };
            self.store.get_range(path, range).await
        };
        starts.map(part).buffered(PARTS_AT_ONCE)
    }

    /// Fails if the object changes meanwhile.
    pub fn download(
        &self,
        object: &object_store::ObjectMeta,
        mut to: impl Write,
    ) -> io::Result<()> {
        let part = async |start: u64| {
            let range = Some((start..object.size.min(start + PART_BYTES)).into());
            let options = object_store::GetOptions {
                range,
                if_match: object.e_tag.clone(),
                ..Default::default()
            };
            self.store.get_opts(&object.location, options).await?.bytes().await
        };
        let starts = stream::iter((0..object.size).step_by(PART_BYTES as usize));
        let mut parts = std::pin::pin!(starts.map(part).buffered(PARTS_AT_ONCE));
        while let Some(bytes) = self.wait(parts.try_next())? {
            to.write_all(&bytes)?;
        }
        Ok(())
    }

    pub fn put_new(&self, path: &Path, bytes: Bytes) -> io::Result<()> {
        const SLOWEST_BYTES_A_SECOND: u64 = 100_000;
        let patience = STALL + Duration::from_secs(bytes.len() as u64 / SLOWEST_BYTES_A_SECOND);
        self.wait_at_most(patience, self.store.put_opts(path, bytes.into(), PutMode::Create.into()))
            .map(drop)
    }

    /// Without a condition, so that a retry is harmless. No two writers choose the same name.
    pub fn upload(&self, path: &Path, mut from: impl Read, size: u64) -> io::Result<()> {
        let part_bytes = PART_BYTES.max(size.div_ceil(MOST_PARTS));
        let mut next_part = || {
            let mut part = Vec::new();
            from.by_ref().take(part_bytes).read_to_end(&mut part).map(|_| part)
        };
        if size <= part_bytes {
            return self.wait(self.store.put(path, next_part()?.into())).map(drop);
        }
        let mut upload = self.persist(|| self.store.put_multipart(path))?;
        let mut send = || {
            let mut left = size.div_ceil(part_bytes);
            while left > 0 {
                let wave = (0..left.min(PARTS_AT_ONCE as u64)).map(|_| next_part());
                let wave = wave.collect::<io::Result<Vec<_>>>()?;
                left -= wave.len() as u64;
                let wave = wave.into_iter().map(|part| upload.put_part(part.into()));
                self.wait(async { futures_util::future::try_join_all(wave).await })?;
            }
            self.wait(upload.complete()).map(drop)
        };
        send().or_else(|error| {
            _ = self.wait(upload.abort());
            // If only the answer was lost, a retry finds the upload gone and the object there.
            let is_there = self.wait(self.store.head(path)).is_ok_and(|object| object.size == size);
            if is_there { Ok(()) } else { Err(error) }
        })
    }

    pub fn delete_all(&self, paths: Vec<Path>) -> io::Result<()> {
        self.persist(async || {
            let mut results = self.store.delete_stream(stream::iter(paths.clone()).map(Ok).boxed());
            while let Some(result) = results.next().await {
                match result {
                    Ok(_) | Err(Error::NotFound { .. }) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(())
        })
    }
}

/// A runtime may not wait for its threads inside another.
impl Drop for Client {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
