//! From a file's bytes to UTF-8. It follows what the file marks or the user says, and never guesses.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::rc::Rc;

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use crate::Problem;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

pub struct Decoded {
    pub reader: Box<dyn BufRead>,
    pub encoding: &'static Encoding,
    /// Bytes read from the file so far.
    pub position: Rc<Cell<u64>>,
}

struct Counted(File, Rc<Cell<u64>>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.set(self.1.get() + count as u64))
    }
}

impl Decoded {
    /// A byte-order mark wins over `encoding`.
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> io::Result<Self> {
        let position = Rc::new(Cell::new(0));
        let mut reader: Box<dyn BufRead> =
            Box::new(BufReader::new(Counted(File::open(path)?, position.clone())));
        if reader.fill_buf()?.starts_with(&GZIP_MAGIC) {
            reader = Box::new(BufReader::new(MultiGzDecoder::new(reader)));
        }
        let marked = Encoding::for_bom(reader.fill_buf()?);
        reader.consume(marked.map_or(0, |(_, length)| length));
        let encoding = marked.map(|(encoding, _)| encoding).or(encoding).unwrap_or(UTF_8);
        if encoding != UTF_8 {
            reader = Box::new(BufReader::new(
                DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(reader),
            ));
        }
        Ok(Self { reader, encoding, position })
    }

    /// Checks bytes that came from [`Self::reader`].
    pub fn text(&self, bytes: Vec<u8>) -> Result<String, Problem> {
        if bytes.contains(&0) {
            return Err(Problem::Binary);
        }
        // A transcoder writes U+FFFD for what it cannot read.
        let is_sound =
            |text: &String| self.encoding == UTF_8 || !text.contains(char::REPLACEMENT_CHARACTER);
        String::from_utf8(bytes)
            .ok()
            .filter(is_sound)
            .ok_or(Problem::BadEncoding(self.encoding.name()))
    }
}
