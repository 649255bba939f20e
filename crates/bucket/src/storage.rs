//! Collections' files in a bucket, read through the cache.

use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use featherdex_store::{Listing, Object, SharedStorage, Storage, Upload, Wanted};
use futures_util::future::join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectStoreExt, PutMode};
use tempfile::NamedTempFile;

use crate::cache::{Cache, key_of};
use crate::client::Client;
use crate::extents::Extent;
use crate::{BucketError, staged};

const READS_AT_ONCE: usize = 64;
/// Ranges this close share a request. The library's own merging would fetch gaps of 1 MiB.
const MOST_GAP_BYTES: u64 = 4096;
const MOST_READ_AHEAD_BYTES: u64 = 8 << 20;
/// Shows whether the store refuses to create what exists.
const PROBE: &str = "featherdex-store";
const RIVALS: usize = 4;
/// In the first, opening connections keeps the rivals apart.
const RACES: usize = 3;

#[derive(Clone)]
pub struct Bucket {
    client: Arc<Client>,
    cache: Arc<Cache>,
    url: String,
}

impl Bucket {
    /// Sends no request yet. Nobody else may use `cache_folder`.
    pub fn open(
        url: &str,
        cache_folder: &std::path::Path,
        cache_bytes: u64,
    ) -> Result<Self, BucketError> {
        let client = Arc::new(Client::open(url)?);
        let cache = Cache::open(cache_folder, cache_bytes);
        let cache = cache
            .map_err(|it| BucketError::Unusable { url: url.into(), reason: it.to_string() })?;
        Ok(Self { client, cache, url: url.to_owned() })
    }

    /// Fails unless the store answers and, for a writer, keeps two writers apart.
    pub fn check(&self, is_read_only: bool) -> Result<(), BucketError> {
        let unusable = |reason: &dyn ToString| BucketError::Unusable {
            url: self.url.clone(),
            reason: reason.to_string(),
        };
        if is_read_only {
            return self.list("").map(drop).map_err(|error| unusable(&error));
        }
        let header = Bytes::from(featherdex_store::header());
        let probe = Path::from(PROBE);
        let put =
            || self.client.store.put_opts(&probe, header.clone().into(), PutMode::Create.into());
        for _ in 0..2 {
            match self.client.persist(put).map(drop) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(()),
                result => result.map_err(|error| unusable(&error))?,
            }
        }
        Err(unusable(&"it ignores conditional writes (If-None-Match), so writes could be lost"))
    }

    /// Whether it let more than one of several writers create the same object at the same moment.
    pub fn lets_rivals_through(&self) -> bool {
        let header = Bytes::from(featherdex_store::header());
        let race = |probe: &Path| {
            let put = |_| {
                self.client.store.put_opts(probe, header.clone().into(), PutMode::Create.into())
            };
            let answers = self.client.wait(async { Ok(join_all((0..RIVALS).map(put)).await) });
            answers.is_ok_and(|answers| answers.iter().flatten().count() > 1)
        };
        let name = |_| Path::from(format!("{PROBE}-{:016x}", featherdex_store::random_number()));
        let probes: Vec<Path> = (0..RACES).map(name).collect();
        let has_tie = probes.iter().any(race);
        _ = self.client.delete_all(probes);
        has_tie
    }
}

/// Sorted, with ranges that touch or nearly do made one.
fn merged(mut wanted: Vec<Wanted>) -> Vec<Wanted> {
    wanted.sort_by(|a, b| {
        (&a.name, a.part.as_ref().map(|it| it.1.start))
            .cmp(&(&b.name, b.part.as_ref().map(|it| it.1.start)))
    });
    wanted.dedup_by(|next, kept| match (&next.part, &mut kept.part) {
        _ if next.name != kept.name => false,
        (Some((_, next)), Some((_, kept))) if next.start <= kept.end + MOST_GAP_BYTES => {
            kept.end = kept.end.max(next.end);
            true
        }
        (_, kept) => kept.is_none(),
    });
    wanted
}

impl Storage for Bucket {
    fn create(&self, name: &str) -> io::Result<Box<dyn Upload>> {
        let file = BufWriter::with_capacity(256 * 1024, self.cache.spool()?);
        Ok(Box::new(Spooled { bucket: self.clone(), name: name.to_owned(), file }))
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn Object>> {
        let (key, path) = (key_of(name), Path::from(name));
        let size = match self.cache.size_of(&key) {
            Some(size) => size,
            None => self.client.wait(self.client.store.head(&path))?.size,
        };
        Ok(Arc::new(Remote { bucket: self.clone(), key, path, size }))
    }

    fn read(&self, name: &str) -> io::Result<Bytes> {
        let key = key_of(name);
        if let Some(bytes) =
            self.cache.size_of(&key).and_then(|size| self.cache.read(&key, &(0..size)))
        {
            return Ok(bytes);
        }
        self.get_fresh(name).inspect(|bytes| self.cache.store(&key, bytes.len() as u64, 0, bytes))
    }

    fn list(&self, folder: &str) -> io::Result<Listing> {
        let folder = Path::from(folder);
        let listed =
            self.client.persist(|| self.client.store.list_with_delimiter(Some(&folder)))?;
        let name = |path: &Path| path.filename().unwrap_or_default().to_owned();
        Ok(Listing {
            objects: listed.objects.iter().map(|it| (name(&it.location), it.size)).collect(),
            folders: listed.common_prefixes.iter().map(name).collect(),
        })
    }

    fn delete(&self, name: &str) -> io::Result<()> {
        self.delete_all(&[name.to_owned()])
    }

    fn delete_all(&self, names: &[String]) -> io::Result<()> {
        names.iter().for_each(|name| self.cache.retain(&key_of(name), |rest| !rest.is_empty()));
        self.client.delete_all(names.iter().map(|name| name.as_str().into()).collect())?;
        let folder = names.first().and_then(|name| Some(name.rsplit_once('/')?.0));
        if let Some((root, folder)) = self.client.folder.as_ref().zip(folder) {
            staged::tidy(root, &root.join(folder));
        }
        Ok(())
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn prefetch(&self, mut wanted: Vec<Wanted>) -> io::Result<()> {
        let (cache, client, mut bytes) = (&self.cache, &self.client, 0);
        wanted.retain(|Wanted { name, part }| match part {
            Some((_, range)) => !range.is_empty() && !cache.has(&key_of(name), range),
            None => cache.size_of(&key_of(name)).is_none(),
        });
        // What the cache could not keep until it is read would only be fetched twice.
        let fitting = merged(wanted).into_iter().filter(|it| {
            let length = it.part.as_ref().map_or(0, |(_, range)| range.end - range.start);
            let fits = cache.has_room_for(bytes + length);
            bytes += if fits { length } else { 0 };
            fits
        });
        let fetch = async |Wanted { name, part }| {
            let path = Path::from(name.as_str());
            let fetched = match part {
                Some((size, range)) => {
                    client.range(&path, range.clone()).await.map(|it| (size, range.start, it))
                }
                None => client.whole(&path).await.map(|it| (it.len() as u64, 0, it)),
            };
            match fetched {
                // Whoever reads it knows what that means.
                Err(object_store::Error::NotFound { .. }) => Ok(None),
                fetched => fetched.map(|it| Some((key_of(&name), it))),
            }
        };
        let mut results =
            std::pin::pin!(stream::iter(fitting).map(fetch).buffer_unordered(READS_AT_ONCE));
        while let Some(result) = client.wait(results.try_next())? {
            result
                .into_iter()
                .for_each(|(key, (size, start, bytes))| cache.store(&key, size, start, &bytes));
        }
        Ok(())
    }

    fn forget(&self, folder: &str, is_kept: &dyn Fn(&str) -> bool) {
        self.cache.retain(&key_of(&format!("{folder}/")), is_kept);
    }
}

impl SharedStorage for Bucket {
    fn put_new(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.client.put_new(&name.into(), bytes)
    }

    fn get_fresh(&self, name: &str) -> io::Result<Bytes> {
        let path = Path::from(name);
        self.client.persist(|| self.client.whole(&path))
    }

    fn list_after(&self, folder: &str, name: &str) -> io::Result<Vec<String>> {
        let (folder, offset) = (Path::from(folder), Path::from(format!("{folder}/{name}")));
        self.client.persist(async || {
            let listed = self.client.store.list_with_offset(Some(&folder), &offset);
            listed
                .map_ok(|it| it.location.filename().unwrap_or_default().to_owned())
                .try_collect()
                .await
        })
    }
}

struct Remote {
    bucket: Bucket,
    key: String,
    path: Path,
    size: u64,
}

impl Object for Remote {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let Bucket { client, cache, .. } = &self.bucket;
        if range.start > range.end || range.end > self.size {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        if let Some(bytes) =
            range.is_empty().then(Bytes::new).or_else(|| cache.read(&self.key, &range))
        {
            return Ok(bytes);
        }
        // A read that goes on from the last is probably a scan, so each fetches twice as much.
        let ahead = (2 * cache.run_up_to(&self.key, range.start))
            .min(MOST_READ_AHEAD_BYTES)
            .min(cache.limit / 8);
        let end = (range.start + ahead).clamp(range.end, self.size);
        let bytes =
            client.wait(client.range(&self.path, range.start..end)).map_err(|error| match error
                .kind()
            {
                // It was there when it was opened, so this is no damage.
                ErrorKind::NotFound => io::Error::new(
                    ErrorKind::NotConnected,
                    "it was collected or removed while in use",
                ),
                _ => error,
            })?;
        cache.store(&self.key, self.size, range.start, &bytes);
        bytes.read(0..range.end - range.start)
    }
}

/// An upload waits on the disk until its size is known, and then stays in the cache.
struct Spooled {
    bucket: Bucket,
    name: String,
    file: BufWriter<NamedTempFile>,
}

impl Write for Spooled {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Upload for Spooled {
    fn finish(self: Box<Self>) -> io::Result<()> {
        let Self { bucket, name, file } = *self;
        let mut file = file.into_inner().map_err(io::IntoInnerError::into_error)?;
        let size = file.stream_position()?;
        file.rewind()?;
        bucket.client.upload(&name.as_str().into(), &mut file, size)?;
        bucket.cache.adopt(Extent { key: key_of(&name), object_size: size, range: 0..size }, file);
        Ok(())
    }
}
