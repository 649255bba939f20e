//! A collection's files as one tar stream, for snapshots.

use std::io::{self, Read, Write};
use std::sync::Arc;

use prost::Message;

use crate::frame::framed;
use crate::{FileName, Folder, LogBatch, Manifest, Object, Result, StoreError};

const CHUNK_BYTES: u64 = 1 << 20;
const SNAPSHOT: &str = "the snapshot";

/// Open files, which stay readable whatever happens to the collection afterwards.
pub struct Archive(Vec<(FileName, Arc<dyn Object>)>);

impl Archive {
    /// Put the manifest last, so that an archive that is cut short has none.
    pub fn open(folder: &Folder, files: impl IntoIterator<Item = FileName>) -> Result<Self> {
        let opened = files.into_iter().map(|name| Ok((name, folder.open(name)?)));
        opened.collect::<Result<_>>().map(Self)
    }

    /// Adds a log and a manifest as a data folder would have them, whatever their names were.
    pub fn finish_with<'a>(
        &mut self,
        manifest: &Manifest,
        log: impl Iterator<Item = &'a LogBatch>,
    ) {
        let log = (manifest.log_start..).map(FileName::Log).zip(log.map(Message::encode_to_vec));
        for (name, payload) in log.chain([(FileName::Manifest(1), manifest.encode_to_vec())]) {
            self.0.push((name, Arc::new(framed(name, &payload))));
        }
    }

    pub fn write(&self, to: impl Write) -> Result<()> {
        let mut builder = tar::Builder::new(to);
        for (name, object) in &self.0 {
            let mut header = tar::Header::new_gnu();
            header.set_size(object.size());
            header.set_mode(0o600);
            let reader = io::BufReader::with_capacity(CHUNK_BYTES as usize, Reader(&**object, 0));
            let appended = builder.append_data(&mut header, name.to_string(), reader);
            appended.map_err(|error| StoreError::io(&name.to_string(), error))?;
        }
        builder
            .into_inner()
            .and_then(|mut to| to.flush())
            .map_err(|it| StoreError::io(SNAPSHOT, it))
    }

    /// Writes an archive's files into `folder`, without looking inside them.
    pub fn unpack(from: impl Read, folder: &Folder) -> Result<()> {
        let damaged = |reason: &str| StoreError::damaged(SNAPSHOT, reason);
        // The parser's messages quote the bytes that it met.
        let unreadable = |_| damaged("it is cut short, or was not made by `featherdex snapshot`");
        let (mut archive, mut chunk) = (tar::Archive::new(from), vec![0; CHUNK_BYTES as usize]);
        // Raw, because the parser would hold a long name of any size in memory.
        for entry in archive.entries().map_err(unreadable)?.raw(true) {
            let mut entry = entry.map_err(unreadable)?;
            let name = str::from_utf8(&entry.path_bytes()).ok().and_then(FileName::parse);
            let name = name.filter(|name| !matches!(name, FileName::Dropped | FileName::Created));
            let name = name.ok_or_else(|| damaged("it holds a file that is no collection's"))?;
            let failed = |error| StoreError::io(&folder.path(name), error);
            let (mut upload, mut left) = (folder.create(name)?, entry.size());
            while left > 0 {
                let chunk = &mut chunk[..left.min(CHUNK_BYTES) as usize];
                entry.read_exact(chunk).map_err(unreadable)?;
                upload.write_all(chunk).map_err(failed)?;
                left -= chunk.len() as u64;
            }
            upload.finish().map_err(failed)?;
        }
        Ok(())
    }
}

struct Reader<'a>(&'a dyn Object, u64);

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(object, position) = self;
        let bytes = object.read(*position..object.size().min(*position + buffer.len() as u64))?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        *position += bytes.len() as u64;
        Ok(bytes.len())
    }
}
