//! Plain text, Markdown and source code: one document, or several if it is too large for one.

use std::io::Read;

use encoding_rs::Encoding;
use serde_json::{Map, Value};

use crate::decode::Decoded;
use crate::output::{Output, Step, Stop};

/// What a server takes by default.
const MOST_DOCUMENT_BYTES: usize = 16 << 20;

/// The encoding named after `key` and `=` or `:`, as HTML and Python declare theirs.
pub fn named_encoding(head: &[u8], key: &str) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(head).to_ascii_lowercase();
    head.split(key).skip(1).find_map(|rest| {
        let rest = rest.trim_start().strip_prefix(['=', ':'])?.trim_start_matches([' ', '"', '\'']);
        let label = rest.split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c)).next()?;
        let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
        known(label).or_else(|| known(&label.replace('-', "")))
    })
}

pub fn declared_coding(head: &[u8]) -> Option<&'static Encoding> {
    let comments = head.split(|&byte| byte == b'\n').take(2).filter(|line| line.starts_with(b"#"));
    comments.into_iter().find_map(|line| named_encoding(line, "coding"))
}

pub fn read(mut file: Decoded, layout: &str, out: &mut Output) -> Step {
    let (mut bytes, mut line) = (Vec::new(), 1);
    loop {
        let room = MOST_DOCUMENT_BYTES + 1 - bytes.len();
        file.reader.by_ref().take(room as u64).read_to_end(&mut bytes)?;
        let rest = bytes.split_off(part_length(&bytes));
        let lines = |bytes: &[u8]| bytes.iter().filter(|&&byte| byte == b'\n').count() as u64;
        let sound = str::from_utf8(&bytes).map_or_else(|error| error.valid_up_to(), |_| 0);
        let (bad_line, next_line) = (line + lines(&bytes[..sound]), line + lines(&bytes));
        let text = file
            .text(bytes)
            .map_err(|problem| Stop::Failed(Some(bad_line).filter(|&it| it > 1), problem))?;
        let mut metadata = Map::from_iter([("layout".into(), layout.into())]);
        metadata.extend((line > 1).then(|| ("line".into(), line.into())));
        out.part(text, metadata)?;
        if rest.is_empty() {
            return Ok(());
        }
        (bytes, line) = (rest, next_line);
    }
}

/// For the text that another reader has taken out of a file.
pub fn send_parts(mut text: &str, metadata: &Map<String, Value>, out: &mut Output) -> Step {
    let mut page = 1;
    while !text.is_empty() {
        let (part, mut metadata) = (&text[..part_length(text.as_bytes())], metadata.clone());
        text = &text[part.len()..];
        metadata.extend((page > 1).then(|| ("page".into(), page.into())));
        out.part(part.to_owned(), metadata)?;
        page += part.matches('\u{c}').count();
    }
    Ok(())
}

/// All if it fits, else up to a line's end, else up to a character's.
fn part_length(bytes: &[u8]) -> usize {
    if bytes.len() <= MOST_DOCUMENT_BYTES {
        return bytes.len();
    }
    let mut ends = (MOST_DOCUMENT_BYTES / 2..=MOST_DOCUMENT_BYTES).rev();
    let line_end = ends.clone().find(|&end| bytes[end - 1] == b'\n');
    line_end.or_else(|| ends.find(|&end| bytes[end] & 0xc0 != 0x80)).unwrap_or(MOST_DOCUMENT_BYTES)
}
