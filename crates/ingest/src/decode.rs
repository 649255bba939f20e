//! From a file's bytes to UTF-8 with plain line feeds. It follows what the bytes prove, the file
//! declares or the user says. A code page proves nothing, so it is only ever suggested.

use std::io::{self, BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::Problem;
use crate::input::peek;

const HEAD_BYTES: u64 = 256 * 1024;
/// Escapes can make a row six times as long as the 16 MiB of text that a server takes.
pub const MOST_ROW_BYTES: u64 = 7 << 24;

pub struct Decoded {
    pub reader: Box<dyn BufRead>,
    encoding: &'static Encoding,
    head: Vec<u8>,
}

/// With its number.
pub type Line = (u64, Result<String, BadLine>);

pub struct BadLine {
    pub problem: Problem,
    /// What can be made of it, which is enough to follow its quotes.
    pub lossy: String,
}

impl<P: Into<Problem>> From<P> for BadLine {
    fn from(problem: P) -> Self {
        Self { problem: problem.into(), lossy: String::new() }
    }
}

/// `declared` finds what the file says of itself, in its first bytes.
pub fn decode(
    reader: Box<dyn BufRead>,
    asked: Option<&'static Encoding>,
    declared: fn(&[u8]) -> Option<&'static Encoding>,
) -> Result<Decoded, Problem> {
    let (head, mut reader) = peek(reader, HEAD_BYTES)?;
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err(Problem::Other("it is UTF-32; save it as UTF-8".into()));
    }
    let marked = Encoding::for_bom(&head);
    reader.read_exact(&mut [0; 3][..marked.map_or(0, |(_, length)| length)])?;
    let is_wide = |it: &&'static Encoding| [UTF_16LE, UTF_16BE].contains(it);
    let encoding = (marked.map(|(encoding, _)| encoding))
        .or(asked.filter(|it| is_wide(it) && head.contains(&0)))
        .or_else(|| evident(&head))
        .or_else(|| declared(&head).filter(|&it| it != UTF_8 && !is_wide(&it)))
        .or(asked.filter(|it| !is_wide(it) || !head.is_ascii()))
        .unwrap_or(UTF_8);
    if encoding != UTF_8 {
        let mut builder = DecodeReaderBytesBuilder::new();
        reader = Box::new(BufReader::new(
            builder.encoding(Some(encoding)).bom_sniffing(false).build(reader),
        ));
    }
    Ok(Decoded {
        reader: Box::new(BufReader::new(LineFeeds { reader, follows_return: false })),
        encoding,
        head,
    })
}

/// What the bytes can hardly be by chance. So one flag serves a folder of mixed files.
fn evident(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = head.as_chunks::<2>().0;
    let ascii_at = |at: usize| {
        pairs
            .iter()
            .filter(|pair| pair[1 - at] == 0 && matches!(pair[at], 9..=13 | 32..=126))
            .count()
    };
    let is_text = !pairs.contains(&[0, 0]) && head.len().is_multiple_of(2);
    match [ascii_at(0), ascii_at(1)] {
        [little, big] if is_text && little * 3 > pairs.len() && little > 8 * big => {
            return Some(UTF_16LE);
        }
        [little, big] if is_text && big * 3 > pairs.len() && big > 8 * little => {
            return Some(UTF_16BE);
        }
        _ => {}
    }
    if head.is_ascii() {
        return head.windows(3).any(|it| it == b"\x1b$B").then_some(ISO_2022_JP);
    }
    // The head may end inside a character.
    let is_cut =
        |error: std::str::Utf8Error| error.error_len().is_none() && head.len() as u64 == HEAD_BYTES;
    str::from_utf8(head).map_or_else(is_cut, |_| true).then_some(UTF_8)
}

pub fn bad_encoding(tried: &'static Encoding, sample: &[u8]) -> Problem {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample[..sample.len().min(8192)], false);
    Problem::BadEncoding {
        tried: tried.name(),
        guess: detector.guess(None, Utf8Detection::Deny).name(),
    }
}

impl Decoded {
    /// Checks bytes that came from [`Self::reader`].
    pub fn text(&self, bytes: Vec<u8>) -> Result<String, Problem> {
        if bytes.contains(&0) {
            return Err(Problem::Binary);
        }
        match String::from_utf8(bytes) {
            // A transcoder writes U+FFFD for what it cannot read.
            Ok(text) if self.encoding == UTF_8 || !text.contains(char::REPLACEMENT_CHARACTER) => {
                Ok(text)
            }
            Ok(_) => Err(bad_encoding(self.encoding, &self.head)),
            Err(error) => Err(bad_encoding(
                UTF_8,
                &error.as_bytes()[error.utf8_error().valid_up_to().saturating_sub(200)..],
            )),
        }
    }

    /// Numbered from 1, without their ends. They stop where the rest cannot be trusted.
    pub fn lines(mut self) -> impl Iterator<Item = Line> {
        let mut is_over = false;
        (1..).map_while(move |number| {
            let line = if is_over { None } else { self.line().transpose() }?;
            let problem = line.as_ref().err().map(|it| &it.problem);
            is_over =
                matches!((problem, number), (Some(Problem::Io(_)), _) | (Some(Problem::Binary), 1));
            Some((number, line))
        })
    }

    fn line(&mut self) -> Result<Option<String>, BadLine> {
        let mut line = Vec::new();
        if self.reader.by_ref().take(MOST_ROW_BYTES).read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        if line.pop_if(|last| *last == b'\n').is_none() && line.len() as u64 == MOST_ROW_BYTES {
            self.reader.skip_until(b'\n')?;
            return Err(Problem::TooLarge(MOST_ROW_BYTES).into());
        }
        // Files joined end to end carry a byte-order mark at each seam, and DOS ended them with Ctrl-Z.
        line.drain(..if line.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 });
        line.truncate(if line == [0x1a] { 0 } else { line.len() });
        let lossy = String::from_utf8_lossy(&line).into_owned();
        self.text(line).map(Some).map_err(|problem| BadLine { problem, lossy })
    }
}

/// Turns CR LF and a lone CR into LF.
struct LineFeeds {
    reader: Box<dyn BufRead>,
    follows_return: bool,
}

impl Read for LineFeeds {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, mut kept) = (self.reader.read(buffer)?, 0);
            for at in 0..count {
                let byte = buffer[at];
                if !(std::mem::replace(&mut self.follows_return, byte == b'\r') && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}
