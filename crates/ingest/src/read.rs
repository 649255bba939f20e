//! Streams the documents of one file.

use std::io::{BufRead, Read};
use std::ops::ControlFlow;

use encoding_rs::Encoding;

use crate::decode::Decoded;
use crate::{Document, Format, Place, Problem, Source, json_lines};

/// What a server takes by default.
const MAX_DOCUMENT_BYTES: u64 = 16 << 20;
/// Escapes can make a row six times as long as its text.
const MAX_LINE_BYTES: u64 = 7 * MAX_DOCUMENT_BYTES;

#[derive(Debug)]
pub struct Item {
    pub place: Place,
    pub document: Result<Document, Problem>,
    /// How far into the file reading has come.
    pub position: u64,
}

/// Gives each document or problem to `take`, until that breaks.
pub fn read(
    source: &Source,
    encoding: Option<&'static Encoding>,
    mut take: impl FnMut(Item) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let mut emit = |line, document, position| {
        take(Item { place: Place { path: source.path.clone(), line }, document, position })
    };
    let mut file = match Decoded::open(&source.path, encoding) {
        Ok(file) => file,
        Err(error) => return emit(None, Err(error.into()), source.bytes),
    };
    if source.format == Format::Text {
        return emit(None, whole_file(source, &mut file), source.bytes);
    }
    let mut is_blank = true;
    for number in 1.. {
        let line = next_line(&mut file);
        // After these the rest of the file cannot be trusted either.
        let is_last = matches!(line, Err(Problem::Io(_)))
            || (is_blank && matches!(line, Err(Problem::Binary)));
        let document = match line {
            Ok(None) => break,
            Ok(Some(line)) if line.trim().is_empty() => continue,
            Ok(Some(line)) => json_lines::parse(&line),
            Err(problem) => Err(problem),
        };
        is_blank = false;
        emit(Some(number), document, file.position.get())?;
        if is_last {
            break;
        }
    }
    if is_blank { emit(None, Err(Problem::Blank), source.bytes) } else { ControlFlow::Continue(()) }
}

fn whole_file(source: &Source, file: &mut Decoded) -> Result<Document, Problem> {
    let id = source.canonical.to_str().ok_or(Problem::BadName)?;
    let mut bytes = Vec::new();
    if file.reader.by_ref().take(MAX_DOCUMENT_BYTES + 1).read_to_end(&mut bytes)? as u64
        > MAX_DOCUMENT_BYTES
    {
        return Err(Problem::TooLarge(MAX_DOCUMENT_BYTES));
    }
    let text = file.text(bytes)?;
    if text.trim().is_empty() {
        return Err(Problem::Blank);
    }
    Ok(Document {
        id: id.to_owned(),
        text,
        metadata: [("path".to_owned(), id.into())].into_iter().collect(),
    })
}

/// A line ends at LF, CR LF or a lone CR. JSON allows neither inside a string.
fn next_line(file: &mut Decoded) -> Result<Option<String>, Problem> {
    let (mut line, mut length) = (Vec::new(), 0);
    loop {
        let available = file.reader.fill_buf()?;
        if available.is_empty() && length == 0 {
            return Ok(None);
        }
        let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        let (taken, ending) = (end.unwrap_or(available.len()), end.map(|at| available[at]));
        length += taken as u64;
        if length <= MAX_LINE_BYTES {
            line.extend_from_slice(&available[..taken]);
        }
        file.reader.consume(taken + usize::from(end.is_some()));
        if ending == Some(b'\r') && file.reader.fill_buf()?.starts_with(b"\n") {
            file.reader.consume(1);
        }
        if end.is_some() || taken == 0 {
            return if length > MAX_LINE_BYTES {
                Err(Problem::TooLarge(MAX_LINE_BYTES))
            } else {
                file.text(line).map(Some)
            };
        }
    }
}
