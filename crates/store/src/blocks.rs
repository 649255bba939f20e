//! Files that are read in parts: checksummed blocks in sections, then a directory.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use prost::Message;

use crate::frame::{HEADER_BYTES, check_header, checksum, header};
use crate::{FileName, Folder, Object, Result, StoreError, Upload, Wanted};

/// The directory's length and checksum.
const TRAILER_BYTES: u64 = 8;
/// The most that one checksum covers in a section that is read whole.
const PLAIN_BLOCK_BYTES: usize = 1 << 20;

#[derive(Clone, PartialEq, Message)]
struct Directory {
    #[prost(message, repeated, tag = "1")]
    sections: Vec<Section>,
}

/// One entry a block in each list. The last two are empty unless it holds records.
#[derive(Clone, PartialEq, Message)]
pub struct Section {
    #[prost(uint32, repeated, tag = "1")]
    pub lengths: Vec<u32>,
    #[prost(fixed32, repeated, tag = "2")]
    pub checksums: Vec<u32>,
    #[prost(uint32, repeated, tag = "3")]
    pub record_counts: Vec<u32>,
    #[prost(uint32, repeated, tag = "4")]
    pub record_bytes: Vec<u32>,
}

/// What opening a file reads, so that all of it can be fetched in one round trip.
#[derive(Clone, PartialEq, Message)]
pub struct Outline {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(uint64, tag = "2")]
    pub size: u64,
    #[prost(uint64, tag = "3")]
    pub front_end: u64,
    #[prost(uint64, tag = "4")]
    pub back_start: u64,
}

impl Outline {
    /// For a file that is read only when it is needed.
    pub fn unread(name: FileName, size: u64) -> Self {
        Self { name: name.to_string(), size, front_end: 0, back_start: size }
    }

    /// The sections up to `front` are read, and the directory that follows `last`.
    pub(crate) fn of(front: &Blocks, last: &Blocks) -> Self {
        let [front_end, back_start] = [front, last].map(|it| it.offsets[it.count()]);
        Self { name: front.name.to_string(), size: front.object.size(), front_end, back_start }
    }

    pub fn file(&self) -> Option<FileName> {
        FileName::parse(&self.name)
    }
}

pub struct BlockWriter {
    upload: Box<dyn Upload>,
    name: FileName,
    path: String,
    directory: Directory,
}

impl BlockWriter {
    pub fn create(folder: &Folder, name: FileName) -> Result<Self> {
        let (upload, path) = (folder.create(name)?, folder.path(name));
        let mut writer = Self { upload, name, path, directory: Directory::default() };
        writer.put(&header())?;
        Ok(writer)
    }

    /// Writes a block of `section`. One section's blocks must be written in a row.
    pub fn block(&mut self, section: &mut Section, bytes: &[u8]) -> Result<()> {
        section.lengths.push(bytes.len() as u32);
        section.checksums.push(checksum(self.name, bytes));
        self.put(bytes)
    }

    pub fn end_section(&mut self, section: Section) {
        self.directory.sections.push(section);
    }

    pub fn plain_section(&mut self, bytes: &[u8]) -> Result<()> {
        let mut section = Section::default();
        bytes.chunks(PLAIN_BLOCK_BYTES).try_for_each(|block| self.block(&mut section, block))?;
        self.end_section(section);
        Ok(())
    }

    /// Returns the bytes that are not blocks: header, directory and trailer.
    pub fn finish(mut self) -> Result<u64> {
        let directory = self.directory.encode_to_vec();
        let trailer = [directory.len() as u32, checksum(self.name, &directory)];
        self.put(&directory)?;
        self.put(trailer.map(u32::to_le_bytes).as_flattened())?;
        self.upload.finish().map_err(|error| StoreError::io(&self.path, error))?;
        Ok((HEADER_BYTES + directory.len()) as u64 + TRAILER_BYTES)
    }

    pub fn failed(&self, error: std::io::Error) -> StoreError {
        StoreError::io(&self.path, error)
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.upload.write_all(bytes).map_err(|error| self.failed(error))
    }
}

/// One section of an open file.
pub struct Blocks {
    object: Arc<dyn Object>,
    name: FileName,
    path: String,
    pub section: Section,
    /// Where each block starts, and where the last one ends.
    offsets: Vec<u64>,
}

/// Opens a file of exactly `N` sections, and also returns its size.
pub fn open_sections<const N: usize>(
    folder: &Folder,
    name: FileName,
) -> Result<([Blocks; N], u64)> {
    let (sections, size) = open_all_sections(folder, name)?;
    let other_count = |_| StoreError::damaged(&folder.path(name), "it has the wrong sections");
    Ok((sections.try_into().map_err(other_count)?, size))
}

pub fn open_all_sections(folder: &Folder, name: FileName) -> Result<(Vec<Blocks>, u64)> {
    let (object, path) = (folder.open(name)?, folder.path(name));
    let damaged = |reason| StoreError::damaged(&path, reason);
    let read = |range| object.read(range).map_err(|error| StoreError::io(&path, error));
    let size = object.size();
    check_header(&path, &read(0..size.min(HEADER_BYTES as u64))?)?;
    let trailer_start =
        size.checked_sub(TRAILER_BYTES).ok_or_else(|| damaged("it is cut short"))?;
    let trailer = read(trailer_start..size)?;
    let field = |at: usize| u32::from_le_bytes([0, 1, 2, 3].map(|byte| trailer[at + byte]));
    let start =
        trailer_start.checked_sub(field(0).into()).ok_or_else(|| damaged("it is cut short"))?;
    let directory = read(start..trailer_start)?;
    if checksum(name, &directory) != field(4) {
        return Err(damaged("its directory's checksum does not match"));
    }
    let directory =
        Directory::decode(directory).map_err(|_| damaged("its directory is malformed"))?;

    let mut end = HEADER_BYTES as u64;
    let mut sections = Vec::new();
    for section in directory.sections {
        let offsets = running_sums(end, &section.lengths);
        end = offsets[section.lengths.len()];
        sections.push(Blocks {
            object: object.clone(),
            name,
            path: path.clone(),
            section,
            offsets,
        });
    }
    let complete = sections.iter().all(|b| b.section.checksums.len() == b.section.lengths.len());
    if !complete || end != start {
        return Err(damaged("its directory does not match its blocks"));
    }
    Ok((sections, size))
}

/// `start`, then the total after each of `lengths`.
pub fn running_sums(start: u64, lengths: &[u32]) -> Vec<u64> {
    let mut sums = vec![start];
    lengths.iter().for_each(|&length| sums.push(sums[sums.len() - 1] + u64::from(length)));
    sums
}

impl Blocks {
    pub fn count(&self) -> usize {
        self.section.lengths.len()
    }

    pub fn stored_bytes(&self) -> u64 {
        self.offsets[self.count()] - self.offsets[0]
    }

    pub fn read(&self, block: usize) -> Result<Bytes> {
        self.read_run(block, block + 1)
    }

    pub fn wanted(&self, blocks: Range<usize>) -> Wanted {
        let range = self.offsets[blocks.start]..self.offsets[blocks.end];
        Wanted { name: self.path.clone(), part: Some((self.object.size(), range)) }
    }

    pub fn read_all(&self) -> Result<Bytes> {
        self.read_run(0, self.count())
    }

    pub fn damaged(&self, reason: impl ToString) -> StoreError {
        StoreError::damaged(&self.path, reason)
    }

    fn read_run(&self, first: usize, end: usize) -> Result<Bytes> {
        let start = self.offsets[first];
        let bytes = self
            .object
            .read(start..self.offsets[end])
            .map_err(|e| StoreError::io(&self.path, e))?;
        for block in first..end {
            let [from, to] = [block, block + 1].map(|at| (self.offsets[at] - start) as usize);
            if checksum(self.name, &bytes[from..to]) != self.section.checksums[block] {
                let offset = self.offsets[block];
                return Err(self.damaged(format!("the block at byte {offset} fails its checksum")));
            }
        }
        Ok(bytes)
    }
}
