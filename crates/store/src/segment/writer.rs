//! Writes a segment's files, streaming the text.

use super::{DocumentHead, DocumentsWriter, MAX_DICTIONARY_BYTES};
use crate::blocks::BlockWriter;
use crate::records::{Effort, RecordWriter};
use crate::{FileName, Folder, Result};

/// A recompute decompresses one block, which takes well under 1% of its time.
const TEXT_BLOCK_BYTES: usize = 64 * 1024;
/// With less text than this a dictionary costs more than it saves.
const DICTIONARY_FROM_BYTES: u64 = 1 << 20;
const TEXT_PER_DICTIONARY_BYTE: u64 = 32;

pub struct SegmentWriter {
    text_file: BlockWriter,
    passages: RecordWriter,
    documents: DocumentsWriter,
}

impl SegmentWriter {
    /// How much of `text_bytes` the sample for [`Self::create`] should hold.
    pub fn sample_bytes(text_bytes: u64) -> u64 {
        if text_bytes < DICTIONARY_FROM_BYTES { 0 } else { text_bytes.min(12 << 20) }
    }

    /// `sample` must be passages of this segment only: the dictionary keeps
    /// pieces of them, and must not outlive their deletion.
    pub fn create(
        folder: &Folder,
        number: u64,
        text_bytes: u64,
        sample: &[String],
        effort: Effort,
    ) -> Result<Self> {
        let size = ((text_bytes / TEXT_PER_DICTIONARY_BYTE) as usize).min(MAX_DICTIONARY_BYTES);
        // Training fails on too few or too uniform samples, which need no dictionary.
        let dictionary = zstd::dict::from_samples(sample, size).unwrap_or_default();
        let mut text_file = BlockWriter::create(folder, FileName::Text(number))?;
        let packed = zstd::bulk::compress(&dictionary, effort as i32)
            .map_err(|error| text_file.failed(error))?;
        text_file.plain_section(&packed)?;
        Ok(Self {
            text_file,
            passages: RecordWriter::new(TEXT_BLOCK_BYTES, &dictionary, effort),
            documents: DocumentsWriter::new(folder, number, effort),
        })
    }

    /// A document has at least one passage.
    pub fn push(&mut self, id: &str, metadata: &[u8], passages: &[&str]) -> Result<()> {
        let text_bytes = passages.iter().map(|passage| passage.len() as u64).sum();
        self.documents.push(
            &DocumentHead { id: id.to_owned(), text_bytes },
            metadata,
            passages.len() as u32,
        )?;
        let pushed = passages.iter().try_for_each(|passage| self.passages.push(passage.as_bytes()));
        pushed.map_err(|error| self.text_file.failed(error))?;
        self.passages.drain(&mut self.text_file)
    }

    /// Publishes the text and the documents. Returns [`super::SegmentSizes::offsets`]
    /// so far, which the index's budget has to cover.
    pub fn finish_documents(mut self) -> Result<u64> {
        self.passages.finish(&mut self.text_file)?;
        Ok(self.text_file.finish()? + self.documents.finish()?)
    }

    /// The most that an index file adds to the `bytes` of its codes and graph.
    pub fn index_overhead(bytes: u64) -> u64 {
        48 + bytes / 100_000
    }

    pub fn write_index(folder: &Folder, number: u64, codes: &[u8], graph: &[u8]) -> Result<()> {
        let mut file = BlockWriter::create(folder, FileName::Index(number))?;
        file.plain_section(codes)?;
        file.plain_section(graph)?;
        file.finish().map(drop)
    }
}
