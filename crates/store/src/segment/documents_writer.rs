//! Writes a segment's file of ids and metadata, which can be replaced without its text.

use prost::encoding::encode_varint;
use roaring::RoaringBitmap;

use super::DocumentHead;
use crate::blocks::BlockWriter;
use crate::records::{Effort, RecordWriter};
use crate::{FileName, Folder, Result, StoreError};

/// Small, because finding an id decompresses one.
const HEAD_BLOCK_BYTES: usize = 4 * 1024;
const METADATA_BLOCK_BYTES: usize = 16 * 1024;

pub struct DocumentsWriter {
    folder: Folder,
    name: FileName,
    heads: RecordWriter,
    metadata: RecordWriter,
    continuations: RoaringBitmap,
    passage_count: u32,
}

impl DocumentsWriter {
    pub fn new(folder: &Folder, number: u64, effort: Effort) -> Self {
        Self {
            folder: folder.clone(),
            name: FileName::Documents(number),
            heads: RecordWriter::new(HEAD_BLOCK_BYTES, &[], effort),
            metadata: RecordWriter::new(METADATA_BLOCK_BYTES, &[], effort),
            continuations: RoaringBitmap::new(),
            passage_count: 0,
        }
    }

    /// A document has at least one passage.
    pub fn push(&mut self, head: &DocumentHead, metadata: &[u8], passages: u32) -> Result<()> {
        let mut record = Vec::new();
        encode_varint(head.text_bytes, &mut record);
        record.extend_from_slice(head.id.as_bytes());
        let pushed = self.heads.push(&record).and_then(|()| self.metadata.push(metadata));
        self.continuations.insert_range(self.passage_count + 1..self.passage_count + passages);
        self.passage_count += passages;
        pushed.map_err(|error| StoreError::io(&self.folder.path(self.name), error))
    }

    /// Publishes the file, and returns the bytes of its passage boundaries.
    pub fn finish(mut self) -> Result<u64> {
        let (mut file, mut boundaries) =
            (BlockWriter::create(&self.folder, self.name)?, Vec::new());
        self.continuations.optimize();
        self.continuations.serialize_into(&mut boundaries).map_err(|error| file.failed(error))?;
        file.plain_section(&boundaries)?;
        self.heads.finish(&mut file)?;
        self.metadata.finish(&mut file)?;
        file.finish().map(|_| boundaries.len() as u64)
    }
}
