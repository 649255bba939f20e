//! Storage in a folder on a local disk.

use std::collections::HashSet;
use std::fs::TryLockError;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fs_err as fs;
use parking_lot::Mutex;

use crate::disk::{Disk, DiskFile, RealDisk, ignore_missing};
use crate::{Listing, Object, Result, Storage, StoreError, Upload};

const LOCK_FILE: &str = "featherdex.lock";
const UPLOADS: &str = "featherdex-uploads";

pub struct LocalStorage {
    tree: Arc<Tree>,
    next_upload: AtomicU64,
    /// The system releases it when the process ends, however it ends.
    _lock: Option<std::fs::File>,
}

struct Tree {
    disk: Arc<dyn Disk>,
    root: PathBuf,
    /// Folders whose names, and whose own name, are known to be on the disk. Any other
    /// may show what a failed sync or a killed process left only in memory.
    settled: Mutex<HashSet<PathBuf>>,
}

fn unusable(source: io::Error) -> StoreError {
    StoreError::Io { file: "the data folder".to_owned(), source }
}

impl LocalStorage {
    /// Creates the folder if needed and locks it against other processes.
    pub fn open(root: &Path) -> Result<Self> {
        let root = std::path::absolute(root).map_err(unusable)?;
        create_durably(&root).map_err(unusable)?;
        let lock = fs::OpenOptions::new().create(true).append(true).open(root.join(LOCK_FILE));
        let lock = lock.map_err(unusable)?.into_file();
        match lock.try_lock() {
            Ok(()) => Ok(Self { _lock: Some(lock), ..Self::on(Arc::new(RealDisk), &root)? }),
            Err(TryLockError::WouldBlock) => Err(StoreError::Locked(root)),
            Err(TryLockError::Error(error)) => Err(unusable(error)),
        }
    }

    /// `root` must exist, and nobody else may use it.
    pub fn on(disk: Arc<dyn Disk>, root: &Path) -> Result<Self> {
        // What a crash left half written.
        let uploads = root.join(UPLOADS);
        let left = ignore_missing(disk.list_folder(&uploads)).map_err(unusable)?;
        for (name, _) in left.unwrap_or_default().objects {
            disk.remove_file(&uploads.join(name)).map_err(unusable)?;
        }
        let tree = Arc::new(Tree { disk, root: root.to_owned(), settled: Mutex::default() });
        Ok(Self { tree, next_upload: AtomicU64::new(0), _lock: None })
    }

    fn path(&self, name: &str) -> io::Result<PathBuf> {
        if !Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(io::Error::new(ErrorKind::InvalidInput, "name leaves the data folder"));
        }
        Ok(self.tree.root.join(name))
    }
}

impl Tree {
    fn parent<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        path.parent().filter(|_| path != self.root)
    }

    /// Makes the folder exist, and what it shows survive power loss.
    fn settle(&self, folder: &Path) -> io::Result<()> {
        if self.settled.lock().contains(folder) {
            return Ok(());
        }
        if let Some(parent) = self.parent(folder) {
            self.settle(parent)?;
            match self.disk.create_folder(folder) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                _ => self.sync(parent)?,
            }
        }
        self.sync(folder)?;
        self.settled.lock().insert(folder.to_owned());
        Ok(())
    }

    fn sync(&self, folder: &Path) -> io::Result<()> {
        self.disk.sync_folder(folder).inspect_err(|_| _ = self.settled.lock().remove(folder))
    }
}

impl Storage for LocalStorage {
    fn create(&self, name: &str) -> io::Result<Box<dyn Upload>> {
        let (path, uploads) = (self.path(name)?, self.tree.root.join(UPLOADS));
        self.tree.settle(&uploads)?;
        let temporary = uploads.join(self.next_upload.fetch_add(1, Ordering::Relaxed).to_string());
        let file = self.tree.disk.create_file(&temporary);
        // Someone may have tidied the folder away.
        let file = file.inspect_err(|_| _ = self.tree.settled.lock().remove(&uploads))?;
        let file = BufWriter::with_capacity(256 * 1024, file);
        Ok(Box::new(LocalUpload {
            file,
            path,
            temporary: Temporary(self.tree.clone(), Some(temporary)),
        }))
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn Object>> {
        self.tree.disk.open_file(&self.path(name)?)
    }

    fn list(&self, folder: &str) -> io::Result<Listing> {
        let path = self.path(folder)?;
        let listing = ignore_missing(self.tree.disk.list_folder(&path))?.unwrap_or_default();
        // Callers act on what they see, so it must not vanish with the power.
        if !listing.objects.is_empty() {
            self.tree.settle(&path)?;
        }
        Ok(listing)
    }

    fn delete(&self, name: &str) -> io::Result<()> {
        let path = self.path(name)?;
        ignore_missing(self.tree.disk.remove_file(&path))?;
        let Some(folder) = self.tree.parent(&path) else { return Ok(()) };
        ignore_missing(self.tree.sync(folder))?;
        // Succeeds only once it is empty. As in a bucket, a folder is just its objects.
        if self.tree.disk.remove_folder(folder).is_ok() {
            self.tree.settled.lock().remove(folder);
        }
        Ok(())
    }
}

struct LocalUpload {
    file: BufWriter<Box<dyn DiskFile>>,
    path: PathBuf,
    temporary: Temporary,
}

/// Removes the file when dropped.
struct Temporary(Arc<Tree>, Option<PathBuf>);

impl Drop for Temporary {
    fn drop(&mut self) {
        self.1.iter().for_each(|path| _ = self.0.disk.remove_file(path));
    }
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
        let Self { file, path, mut temporary } = *self;
        file.into_inner().map_err(io::IntoInnerError::into_error)?.sync()?;
        let Temporary(tree, from) = &mut temporary;
        let folder = tree.parent(&path).unwrap_or(&tree.root);
        tree.settle(folder)?;
        let moved = from.iter().try_for_each(|from| tree.disk.move_file(from, &path));
        moved.inspect_err(|_| _ = tree.settled.lock().remove(folder))?;
        *from = None;
        tree.sync(folder)
    }
}

/// Like `create_dir_all`, but the new folders survive power loss.
fn create_durably(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(()) };
    create_durably(parent)?;
    fs::create_dir_all(folder)?;
    RealDisk.sync_folder(parent)
}
