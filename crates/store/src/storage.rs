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
