//! What the store needs from a disk or a bucket.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

/// Immutable objects with names such as `collections/notes/log-7`.
pub trait Storage: Send + Sync {
    /// Starts an object. Nothing of it is visible before [`Upload::finish`].
    fn create(&self, name: &str) -> io::Result<Box<dyn Upload>>;

    /// The object stays readable through the handle even if it is deleted later.
    fn open(&self, name: &str) -> io::Result<Arc<dyn Object>>;

    /// What is directly in `folder`, in any order. A missing folder is empty.
    fn list(&self, folder: &str) -> io::Result<Listing>;

    /// Survives power loss once it returns. A missing object is no error.
    fn delete(&self, name: &str) -> io::Result<()>;

    /// In order, unless the storage is remote.
    fn delete_all(&self, names: &[String]) -> io::Result<()> {
        names.iter().try_for_each(|name| self.delete(name))
    }

    fn read(&self, name: &str) -> io::Result<Bytes> {
        self.open(name).and_then(|object| object.read(0..object.size()))
    }

    /// Whether reads may be round trips, which [`Self::prefetch`] can save.
    fn is_remote(&self) -> bool {
        false
    }

    /// Brings near, all at once, what is about to be read.
    fn prefetch(&self, _wanted: Vec<Wanted>) -> io::Result<()> {
        Ok(())
    }

    /// Discards any local copies of a folder's objects, except of those that are kept.
    fn forget(&self, _folder: &str, _is_kept: &dyn Fn(&str) -> bool) {}
}

/// Storage that other processes use too. There an upload does not check that its name is free,
/// and a handle stops working once its object is deleted.
pub trait SharedStorage: Storage {
    /// Fails with `AlreadyExists` if the name is taken. After any error, even that one,
    /// the object may be ours all the same, or become so.
    fn put_new(&self, name: &str, bytes: Bytes) -> io::Result<()>;

    /// Never from a cache.
    fn get_fresh(&self, name: &str) -> io::Result<Bytes>;

    /// The names in `folder` that sort after `name`, in any order. It shows every finished put.
    fn list_after(&self, folder: &str, name: &str) -> io::Result<Vec<String>>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wanted {
    pub name: String,
    /// The object's size and a range of it, or else all of it.
    pub part: Option<(u64, Range<u64>)>,
}

/// Dropping an unfinished upload discards it.
pub trait Upload: Write + Send {
    /// Publishes the object whole, and survives power loss once it returns. Fails
    /// with `AlreadyExists` if the name is taken. After any other error the
    /// object is either whole or absent.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

pub trait Object: Send + Sync {
    fn size(&self) -> u64;

    /// Fails with `UnexpectedEof` if the range is not inside the object.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes>;
}

#[derive(Debug, Default)]
pub struct Listing {
    /// Names without the folder, and sizes.
    pub objects: Vec<(String, u64)>,
    pub folders: Vec<String>,
}

impl Object for Bytes {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(self.slice(range.start as usize..range.end as usize))
    }
}
