//! A source's bytes, unpacked if they are gzip or zstd.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek};
use std::rc::Rc;

use flate2::bufread::MultiGzDecoder;

use crate::{Problem, Source};

/// Real text packs to a tenth, and a table of logs perhaps to a fiftieth.
const MOST_GROWTH: u64 = 200;
const UNSUSPICIOUS_BYTES: u64 = 16 << 20;

/// Bytes read from the file so far.
pub type Position = Rc<Cell<u64>>;

struct Counted<R>(R, Position);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.set(self.1.get() + count as u64))
    }
}

/// Fails once it has given far more than `packed` could hold of anything real.
pub struct Unpacking<R> {
    reader: R,
    packed: Position,
    unpacked: u64,
}

impl<R> Unpacking<R> {
    pub fn new(reader: R, packed: Position) -> Self {
        Self { reader, packed, unpacked: 0 }
    }
}

impl<R: Read> Read for Unpacking<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self
            .reader
            .read(buffer)
            .map_err(|error| io::Error::other(format!("it cannot be unpacked: {error}")))?;
        self.unpacked += count as u64;
        if self.unpacked > UNSUSPICIOUS_BYTES.max(self.packed.get() * MOST_GROWTH) {
            return Err(io::Error::other(format!(
                "it unpacks to over {MOST_GROWTH} times its size; if that is right, unpack it first"
            )));
        }
        Ok(count)
    }
}

/// Up to `count` bytes from the start, and a reader that still gives them.
pub fn peek(mut reader: Box<dyn BufRead>, count: u64) -> io::Result<(Vec<u8>, Box<dyn BufRead>)> {
    let mut head = Vec::new();
    reader.by_ref().take(count).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(reader))))
}

/// Also says whether it was compressed. That goes by its first bytes, not by its name.
fn open_unpacked(source: &Source, position: &Position) -> io::Result<(Box<dyn BufRead>, bool)> {
    let raw: Box<dyn Read> = match source.is_standard_input() {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(&source.file)?),
    };
    let (magic, reader) = peek(Box::new(BufReader::new(Counted(raw, position.clone()))), 4)?;
    let unpacked: Box<dyn Read> = match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(reader)),
        // The second is a frame to skip, which parallel compressors start with.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            Box::new(zstd::Decoder::with_buffer(reader)?)
        }
        _ => return Ok((reader, false)),
    };
    Ok((Box::new(BufReader::new(Unpacking::new(unpacked, position.clone()))), true))
}

pub fn open(source: &Source, position: &Position) -> io::Result<Box<dyn BufRead>> {
    Ok(open_unpacked(source, position)?.0)
}

/// For formats that are read from their end. A stream goes to a temporary file first.
pub fn open_seekable(source: &Source, position: &Position) -> Result<File, Problem> {
    let (mut reader, is_packed) = open_unpacked(source, position)?;
    if reader.fill_buf()?.is_empty() {
        return Err(Problem::Blank);
    }
    if !is_packed && !source.is_standard_input() && source.file.is_file() {
        return Ok(File::open(&source.file)?);
    }
    let mut file = tempfile::tempfile()?;
    io::copy(&mut reader, &mut file).and_then(|_| file.rewind())?;
    Ok(file)
}

pub fn read_whole(reader: impl Read, limit: u64) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    match reader.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        true => Err(Problem::TooLarge(limit)),
        false => Ok(bytes),
    }
}
