//! Parts of objects on the local disk, within a size limit. Any of it may be lost or spoilt.
//!
//! An extent's file has its bytes, then a checksum for each page of them.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use fs_err as fs;
use parking_lot::Mutex;
use tempfile::NamedTempFile;

use crate::extents::{Extent, Extents, PAGE_BYTES};

/// Its files have no header, so their folder carries the format version.
const FOLDER: &str = "featherdex-cache-1";
const SPOOL: &str = "spool";

pub struct Cache {
    folder: PathBuf,
    pub limit: u64,
    extents: Mutex<Extents>,
}

/// A collection's folder has a random name, so the last two parts name an object for ever.
pub fn key_of(name: &str) -> String {
    let mut parts = name.rsplit('/');
    let (file, folder) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    format!("{folder}.{file}")
}

impl Cache {
    /// Nobody else may use `root`. What an earlier process left is taken up in the background.
    pub fn open(root: &Path, limit: u64) -> io::Result<Arc<Self>> {
        let folder = root.join(FOLDER);
        _ = fs::remove_dir_all(folder.join(SPOOL));
        fs::create_dir_all(folder.join(SPOOL))?;
        let entries = std::fs::read_dir(&folder)?;
        let cache = Arc::new(Self { folder, limit, extents: Mutex::default() });
        let scanned = cache.clone();
        std::thread::Builder::new().name("cache-scan".into()).spawn(move || {
            let found = entries.flatten().filter_map(|it| Extent::parse(it.file_name().to_str()?));
            found.for_each(|extent| scanned.register(extent));
        })?;
        Ok(cache)
    }

    /// Anything larger would push out too much.
    pub fn has_room_for(&self, bytes: u64) -> bool {
        bytes <= self.limit / 2
    }

    pub fn size_of(&self, key: &str) -> Option<u64> {
        self.extents.lock().before(key, u64::MAX).map(|extent| extent.object_size)
    }

    pub fn has(&self, key: &str, range: &Range<u64>) -> bool {
        self.extents.lock().covering(key, range).is_some()
    }

    /// The length of an extent that reaches up to `offset`, or 0.
    pub fn run_up_to(&self, key: &str, offset: u64) -> u64 {
        self.extents
            .lock()
            .before(key, offset)
            .filter(|it| it.range.end >= offset)
            .map_or(0, Extent::len)
    }

    pub fn read(&self, key: &str, range: &Range<u64>) -> Option<Bytes> {
        let extent = self.extents.lock().covering(key, range)?;
        self.read_pages(&extent, range).inspect_err(|_| self.discard(&extent)).ok()
    }

    pub fn store(&self, key: &str, object_size: u64, start: u64, bytes: &[u8]) {
        let extent =
            Extent { key: key.to_owned(), object_size, range: start..start + bytes.len() as u64 };
        if self.has_room_for(extent.len()) {
            _ = self
                .spool()
                .and_then(|mut file| file.write_all(bytes).map(|()| self.adopt(extent, file)));
        }
    }

    /// For an upload, which [`Self::adopt`] can keep afterwards.
    pub fn spool(&self) -> io::Result<NamedTempFile> {
        let folder = self.folder.join(SPOOL);
        // Someone may have emptied the cache.
        NamedTempFile::new_in(&folder)
            .or_else(|_| fs::create_dir_all(&folder).and_then(|()| NamedTempFile::new_in(&folder)))
    }

    pub fn adopt(&self, extent: Extent, mut file: NamedTempFile) {
        let seal = || -> io::Result<()> {
            let (mut sums, mut page) = (Vec::new(), Vec::new());
            file.rewind()?;
            for number in 0..extent.len().div_ceil(PAGE_BYTES) {
                page.clear();
                file.as_file().take(PAGE_BYTES).read_to_end(&mut page)?;
                sums.extend(checksum(&extent, number, &page));
            }
            file.write_all(&sums)?;
            Ok(file.persist(self.folder.join(extent.file_name())).map(drop)?)
        };
        if extent.len() > 0 && self.has_room_for(extent.len()) && seal().is_ok() {
            self.register(extent);
        }
    }

    /// Discards the extents whose keys start with `prefix`, unless the rest of the key is kept.
    pub fn retain(&self, prefix: &str, is_kept: impl Fn(&str) -> bool) {
        let extents = self.extents.lock();
        let gone: Vec<_> = extents
            .with_prefix(prefix)
            .filter(|it| !is_kept(&it.key[prefix.len()..]))
            .cloned()
            .collect();
        drop(extents);
        gone.iter().for_each(|extent| self.discard(extent));
    }

    fn register(&self, extent: Extent) {
        let gone = self.extents.lock().insert(extent, self.limit);
        gone.iter().for_each(|extent| _ = fs::remove_file(self.folder.join(extent.file_name())));
    }

    fn discard(&self, extent: &Extent) {
        self.extents.lock().remove(extent);
        _ = fs::remove_file(self.folder.join(extent.file_name()));
    }

    fn read_pages(&self, extent: &Extent, range: &Range<u64>) -> io::Result<Bytes> {
        let (start, end) = (range.start - extent.range.start, range.end - extent.range.start);
        let pages = start / PAGE_BYTES..end.div_ceil(PAGE_BYTES);
        let mut file = std::fs::File::open(self.folder.join(extent.file_name()))?;
        let mut read = |range: Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            file.seek(SeekFrom::Start(range.start))
                .and_then(|_| file.read_exact(&mut bytes))
                .map(|()| bytes)
        };
        let from = pages.start * PAGE_BYTES;
        let bytes = read(from..extent.len().min(pages.end * PAGE_BYTES))?;
        let stored = read(extent.len() + pages.start * 4..extent.len() + pages.end * 4)?;
        let sums = bytes
            .chunks(PAGE_BYTES as usize)
            .zip(pages)
            .flat_map(|(page, at)| checksum(extent, at, page));
        match sums.eq(stored) {
            true => Ok(Bytes::from(bytes).slice((start - from) as usize..(end - from) as usize)),
            false => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}

/// It covers the page's place too, so that a file under another's name is noticed.
fn checksum(extent: &Extent, page: u64, bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(extent.key.as_bytes());
    hasher.update(&(extent.range.start + page * PAGE_BYTES).to_le_bytes());
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}
