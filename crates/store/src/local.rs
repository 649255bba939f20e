//! Storage in a folder on a local disk.

use std::fs::TryLockError;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use fs_err as fs;
use tempfile::NamedTempFile;

use crate::{Listing, Object, Result, Storage, StoreError, Upload};

const LOCK_FILE: &str = "featherdex.lock";
const UPLOADS: &str = "featherdex-uploads";
/// Smaller files are read into memory, to save on mappings.
const MAP_FROM: u64 = 64 * 1024;

pub struct LocalStorage {
    root: PathBuf,
    /// The system releases it when the process ends, however it ends.
    _lock: std::fs::File,
}

impl LocalStorage {
    /// Creates the folder if needed and locks it against other processes.
    pub fn open(root: &Path) -> Result<Self> {
        let failed = |error| StoreError::Io { file: "the data folder".to_owned(), source: error };
        let root = std::path::absolute(root).map_err(failed)?;
        create_folder(&root).map_err(failed)?;
        let lock = fs::OpenOptions::new().create(true).append(true).open(root.join(LOCK_FILE));
        let lock = lock.map_err(failed)?.into_file();
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(StoreError::Locked(root)),
            Err(TryLockError::Error(error)) => return Err(failed(error)),
        }
        // What a crash left half written.
        ignore_missing(fs::remove_dir_all(root.join(UPLOADS))).map_err(failed)?;
        Ok(Self { root, _lock: lock })
    }

    fn path(&self, name: &str) -> io::Result<PathBuf> {
        if !Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(io::Error::new(ErrorKind::InvalidInput, "name leaves the data folder"));
        }
        Ok(self.root.join(name))
    }
}

impl Storage for LocalStorage {
    fn create(&self, name: &str) -> io::Result<Box<dyn Upload>> {
        let uploads = self.root.join(UPLOADS);
        fs::create_dir_all(&uploads)?;
        let file = BufWriter::with_capacity(256 * 1024, NamedTempFile::new_in(uploads)?);
        Ok(Box::new(LocalUpload { file, path: self.path(name)? }))
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn Object>> {
        let path = self.path(name)?;
        let file = fs::File::open(&path)?;
        if file.metadata()?.len() < MAP_FROM {
            return Ok(Arc::new(Bytes::from(fs::read(path)?)));
        }
        // SAFETY: published files are never changed, and the lock keeps other servers out.
        let map = unsafe { memmap2::Mmap::map(file.file())? };
        Ok(Arc::new(Bytes::from_owner(map)))
    }

    fn list(&self, folder: &str) -> io::Result<Listing> {
        let mut listing = Listing::default();
        let Some(entries) = ignore_missing(fs::read_dir(self.path(folder)?))? else {
            return Ok(listing);
        };
        for entry in entries {
            let entry = entry?;
            let Ok(name) = entry.file_name().into_string() else { continue };
            match ignore_missing(fs::metadata(entry.path()))? {
                Some(metadata) if metadata.is_dir() => listing.folders.push(name),
                Some(metadata) => listing.objects.push((name, metadata.len())),
                None => {}
            }
        }
        Ok(listing)
    }

    fn delete(&self, name: &str) -> io::Result<()> {
        let path = self.path(name)?;
        ignore_missing(fs::remove_file(&path))?;
        let Some(folder) = path.parent() else { return Ok(()) };
        ignore_missing(sync_folder(folder))?;
        // Succeeds only once it is empty. As in a bucket, a folder is just its objects.
        _ = std::fs::remove_dir(folder);
        Ok(())
    }
}

struct LocalUpload {
    file: BufWriter<NamedTempFile>,
    path: PathBuf,
}

impl Write for LocalUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Upload for LocalUpload {
    fn finish(self: Box<Self>) -> io::Result<()> {
        let file = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.as_file().sync_all()?;
        let folder = self.path.parent().unwrap_or(&self.path);
        create_folder(folder)?;
        file.persist_noclobber(&self.path).map_err(|failure| failure.error)?;
        sync_folder(folder)
    }
}

/// Like `create_dir_all`, but the new folders survive power loss.
fn create_folder(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(()) };
    create_folder(parent)?;
    fs::create_dir_all(folder)?;
    sync_folder(parent)
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    // Windows cannot open a folder, and journals its entries by itself.
    if cfg!(unix) { fs::File::open(folder)?.sync_all() } else { Ok(()) }
}

fn ignore_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
