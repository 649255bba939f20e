//! A section of byte strings, read by number, in zstd blocks.
//!
//! Before compression a block is its records end to end, then their lengths as varints.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use prost::encoding::{decode_varint, encode_varint};
use rayon::prelude::*;
use zstd::bulk::{Compressor, Decompressor};
use zstd::dict::{DecoderDictionary, EncoderDictionary};

use crate::blocks::{BlockWriter, Blocks, Section, running_sums};
use crate::{Result, Wanted};

/// Blocks that are compressed in parallel.
const WAVE: usize = 64;
/// Far above any real block, so that a forged directory cannot ask for much memory.
const MAX_BLOCK_BYTES: usize = 1 << 28;
const MAX_VARINT_BYTES: usize = 5;

/// How hard to compress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// About 20 MB/s a core.
    Quick = 9,
    /// A fifth of that speed, for blocks that are 5% smaller.
    Thorough = 15,
}

#[derive(Default)]
struct RawBlock {
    records: Vec<u8>,
    lengths: Vec<u8>,
    count: u32,
}

/// Collects records, and hands compressed blocks to a [`BlockWriter`].
pub struct RecordWriter {
    block_bytes: usize,
    dictionary: EncoderDictionary<'static>,
    open: RawBlock,
    closed: Vec<RawBlock>,
    /// Compressed, with their record counts and bytes.
    ready: Vec<(Vec<u8>, u32, u32)>,
    section: Section,
}

impl RecordWriter {
    pub fn new(block_bytes: usize, dictionary: &[u8], effort: Effort) -> Self {
        Self {
            block_bytes,
            dictionary: EncoderDictionary::copy(dictionary, effort as i32),
            open: RawBlock::default(),
            closed: Vec::new(),
            ready: Vec::new(),
            section: Section::default(),
        }
    }

    pub fn push(&mut self, record: &[u8]) -> io::Result<()> {
        // A huge record gets a block of its own, so that its neighbours stay cheap to read.
        if record.len() > self.block_bytes {
            self.close_block();
        }
        self.open.records.extend_from_slice(record);
        encode_varint(record.len() as u64, &mut self.open.lengths);
        self.open.count += 1;
        if self.open.records.len() + self.open.lengths.len() >= self.block_bytes {
            self.close_block();
        }
        let waiting: usize = self.closed.iter().map(|block| block.records.len()).sum();
        if self.closed.len() >= WAVE || waiting >= 4 * WAVE * self.block_bytes {
            self.compress()?;
        }
        Ok(())
    }

    /// Writes what is compressed so far. Until this is called, it is held in memory.
    pub fn drain(&mut self, file: &mut BlockWriter) -> Result<()> {
        for (bytes, count, record_bytes) in self.ready.drain(..) {
            file.block(&mut self.section, &bytes)?;
            self.section.record_counts.push(count);
            self.section.record_bytes.push(record_bytes);
        }
        Ok(())
    }

    pub fn finish(mut self, file: &mut BlockWriter) -> Result<()> {
        self.close_block();
        self.compress().map_err(|error| file.failed(error))?;
        self.drain(file)?;
        file.end_section(self.section);
        Ok(())
    }

    fn close_block(&mut self) {
        if self.open.count > 0 {
            self.closed.push(std::mem::take(&mut self.open));
        }
    }

    fn compress(&mut self) -> io::Result<()> {
        let blocks = self.closed.par_drain(..).map(|mut block| {
            let record_bytes = block.records.len() as u32;
            block.records.append(&mut block.lengths);
            let mut compressor = Compressor::with_prepared_dictionary(&self.dictionary)?;
            compressor.include_dictid(false)?;
            Ok((compressor.compress(&block.records)?, block.count, record_bytes))
        });
        self.ready.extend(blocks.collect::<io::Result<Vec<_>>>()?);
        Ok(())
    }
}

pub struct Records {
    blocks: Blocks,
    dictionary: Option<DecoderDictionary<'static>>,
    /// The records, and their bytes, before each block and after the last.
    first_records: Vec<u64>,
    first_bytes: Vec<u64>,
}

impl Records {
    pub fn new(blocks: Blocks, dictionary: &[u8]) -> Result<Self> {
        let Section { record_counts, record_bytes, .. } = &blocks.section;
        if record_counts.len() != blocks.count() || record_bytes.len() != blocks.count() {
            return Err(blocks.damaged("its directory does not count its records"));
        }
        let prepared = (!dictionary.is_empty()).then(|| DecoderDictionary::try_copy(dictionary));
        let prepared = prepared.transpose().map_err(|error| blocks.damaged(error))?;
        let (first_records, first_bytes) =
            (running_sums(0, record_counts), running_sums(0, record_bytes));
        Ok(Self { blocks, dictionary: prepared, first_records, first_bytes })
    }

    pub fn count(&self) -> u64 {
        self.first_records[self.blocks.count()]
    }

    pub fn record_bytes(&self) -> u64 {
        self.first_bytes[self.blocks.count()]
    }

    pub fn stored_bytes(&self) -> u64 {
        self.blocks.stored_bytes()
    }

    /// The blocks that hold these records.
    pub fn wanted(&self, records: Range<u32>) -> Wanted {
        let after =
            |record: u32| self.first_records.partition_point(|&first| first < record.into());
        let end = after(records.end).min(self.blocks.count());
        self.blocks.wanted((after(records.start + 1) - 1).min(end)..end)
    }

    pub fn reader(&self) -> RecordReader<'_> {
        RecordReader { records: self, block: None, bytes: Bytes::new(), offsets: Vec::new() }
    }

    fn unpack(&self, block: usize) -> Result<(Bytes, Vec<usize>)> {
        let count = self.blocks.section.record_counts[block] as usize;
        let record_bytes = self.blocks.section.record_bytes[block] as usize;
        let stored = self.blocks.read(block)?;
        let decompressor = match &self.dictionary {
            Some(dictionary) => Decompressor::with_prepared_dictionary(dictionary),
            None => Decompressor::new(),
        };
        let capacity = (record_bytes + count * MAX_VARINT_BYTES).min(MAX_BLOCK_BYTES);
        let bytes =
            decompressor.and_then(|mut decompressor| decompressor.decompress(&stored, capacity));
        let bytes = bytes.map_err(|error| self.blocks.damaged(error))?;

        let mut lengths = bytes.get(record_bytes..).unwrap_or_default();
        let mut offsets = vec![0usize];
        while let Ok(length) = decode_varint(&mut lengths) {
            offsets.push(offsets[offsets.len() - 1].saturating_add(length as usize));
        }
        if offsets.len() != count + 1
            || offsets[count] != record_bytes
            || bytes.len() < record_bytes
        {
            return Err(self.blocks.damaged("a block does not hold the records it should"));
        }
        Ok((bytes.into(), offsets))
    }
}

/// Keeps the last block that it read, so reading in order is cheap.
pub struct RecordReader<'a> {
    records: &'a Records,
    block: Option<usize>,
    bytes: Bytes,
    offsets: Vec<usize>,
}

impl RecordReader<'_> {
    pub fn get(&mut self, record: u32) -> Result<&[u8]> {
        let (_, range) = self.locate(record)?;
        Ok(&self.bytes[range])
    }

    pub fn text(&mut self, record: u32) -> Result<&str> {
        let blocks = &self.records.blocks;
        str::from_utf8(self.get(record)?).map_err(|error| blocks.damaged(error))
    }

    /// The bytes in all records before this one.
    pub fn offset(&mut self, record: u32) -> Result<u64> {
        let (block, range) = self.locate(record)?;
        Ok(self.records.first_bytes[block] + range.start as u64)
    }

    pub fn damaged(&self, reason: impl ToString) -> crate::StoreError {
        self.records.blocks.damaged(reason)
    }

    fn locate(&mut self, record: u32) -> Result<(usize, Range<usize>)> {
        let (record, firsts) = (u64::from(record), &self.records.first_records);
        if record >= self.records.count() {
            return Err(self.damaged(format!("it has no record {record}")));
        }
        let block = firsts.partition_point(|&first| first <= record) - 1;
        if self.block != Some(block) {
            (self.bytes, self.offsets) = self.records.unpack(block)?;
            self.block = Some(block);
        }
        let at = (record - firsts[block]) as usize;
        Ok((block, self.offsets[at]..self.offsets[at + 1]))
    }
}
