//! The file system calls that local storage makes, so that tests can put a failing disk in their place.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use fs_err as fs;

use crate::{Listing, Object};

/// Smaller files are read into memory at once, to save on file descriptors.
const KEEP_OPEN_FROM: u64 = 64 * 1024;
const EIO: i32 = 5;

/// Nothing survives power loss before it is synced: a file's bytes by its own
/// sync, and a change of names by the sync of the folder that holds them.
pub trait Disk: Send + Sync {
    fn create_file(&self, path: &Path) -> io::Result<Box<dyn DiskFile>>;
    fn open_file(&self, path: &Path) -> io::Result<Arc<dyn Object>>;
    /// Fails with `AlreadyExists` if `to` is taken.
    fn move_file(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove_file(&self, path: &Path) -> io::Result<()>;
    fn create_folder(&self, path: &Path) -> io::Result<()>;
    fn list_folder(&self, path: &Path) -> io::Result<Listing>;
    /// Fails unless it is empty.
    fn remove_folder(&self, path: &Path) -> io::Result<()>;
    fn sync_folder(&self, path: &Path) -> io::Result<()>;
}

pub trait DiskFile: Write + Send {
    fn sync(&mut self) -> io::Result<()>;
}

pub fn ignore_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

pub struct RealDisk;

impl Disk for RealDisk {
    fn create_file(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        let mut options = fs::OpenOptions::new();
        #[cfg(unix)]
        fs::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        Ok(Box::new(options.write(true).create_new(true).open(path)?))
    }

    fn open_file(&self, path: &Path) -> io::Result<Arc<dyn Object>> {
        let file = fs::File::open(path)?;
        let open = OpenFile { size: file.metadata()?.len(), file };
        Ok(if open.size < KEEP_OPEN_FROM {
            Arc::new(open.read(0..open.size)?)
        } else {
            Arc::new(open)
        })
    }

    fn move_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        tempfile::TempPath::try_from_path(from)?.persist_noclobber(to).map_err(|it| it.error)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn list_folder(&self, path: &Path) -> io::Result<Listing> {
        let mut listing = Listing::default();
        for entry in fs::read_dir(path)? {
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

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        // Windows cannot open a folder, and journals its entries by itself.
        if cfg!(unix) { fs::File::open(path)?.sync_all() } else { Ok(()) }
    }
}

impl DiskFile for fs::File {
    fn sync(&mut self) -> io::Result<()> {
        self.sync_all()
    }
}

/// Read with calls and not mapped, since a bad sector or a cut file would kill a process that maps it.
struct OpenFile {
    file: fs::File,
    size: u64,
}

impl Object for OpenFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (mut bytes, mut filled) = (vec![0; (range.end - range.start) as usize], 0);
        while filled < bytes.len() {
            let (rest, offset) = (&mut bytes[filled..], range.start + filled as u64);
            #[cfg(unix)]
            let read = std::os::unix::fs::FileExt::read_at(self.file.file(), rest, offset);
            #[cfg(windows)]
            let read = std::os::windows::fs::FileExt::seek_read(self.file.file(), rest, offset);
            match read {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // A bad sector, or a failed checksum of the file system's own.
                Err(error) if cfg!(unix) && error.raw_os_error() == Some(EIO) => {
                    return Err(io::Error::new(io::ErrorKind::InvalidData, error));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(bytes.into())
    }
}
