//! A web page's visible text.

use encoding_rs::Encoding;
use html2text::render::TrivialDecorator;
use serde_json::Map;

use super::text::{named_encoding, send_parts};
use crate::Problem;
use crate::decode::Decoded;
use crate::input::read_whole;
use crate::output::{Output, Step};

const MOST_BYTES: u64 = 128 << 20;
const MOST_TITLE_BYTES: usize = 1000;
/// So wide that no line is wrapped.
const WIDTH: usize = 1 << 24;

pub fn declared_charset(head: &[u8]) -> Option<&'static Encoding> {
    let xml = head.split(|&byte| byte == b'>').next().filter(|tag| tag.starts_with(b"<?xml"));
    named_encoding(&head[..head.len().min(4096)], "charset")
        .or_else(|| named_encoding(xml?, "encoding"))
}

pub fn visible_text(html: &str) -> Result<String, Problem> {
    // Raw mode puts a table's cells one after another instead of drawing them.
    let config = html2text::config::with_decorator(TrivialDecorator::new()).raw_mode(true);
    let text = config
        .allow_width_overflow()
        .unicode_strikeout(false)
        .string_from_read(html.as_bytes(), WIDTH);
    text.map_err(|error| Problem::malformed("HTML", error))
}

pub fn read(mut file: Decoded, out: &mut Output) -> Step {
    let bytes = read_whole(&mut file.reader, MOST_BYTES)?;
    let html = file.text(bytes)?;
    let (mut text, mut metadata) = (visible_text(&html)?, Map::new());
    if let Some(title) = title(&html) {
        if !text.trim_start().starts_with(&title) {
            text.insert_str(0, &format!("{title}\n\n"));
        }
        metadata.insert("title".into(), title.into());
    }
    send_parts(&text, &metadata, out)
}

/// The renderer leaves out the head.
fn title(html: &str) -> Option<String> {
    let lower = html[..html.floor_char_boundary(1 << 20)].to_ascii_lowercase();
    let head = lower.split("<body").next()?;
    let tag = head.find("<title")?;
    let start = tag + head[tag..].find('>')? + 1;
    let title =
        visible_text(&html[start..start + head[start..].find("</title")?].replace('<', "&lt;"))
            .ok()?;
    Some(title[..title.floor_char_boundary(MOST_TITLE_BYTES)].trim().to_owned())
        .filter(|it| !it.is_empty())
}
