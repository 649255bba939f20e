//! A reader for each format.

mod docx;
mod html;
mod json;
mod mail;
mod parquet;
mod pdf;
mod table;
mod text;

use crate::decode::{Decoded, decode};
use crate::output::{Output, Step};
use crate::{Format, Problem, input};

pub fn read(out: &mut Output) -> Step {
    let bytes = || input::open(out.source, &out.position);
    let seekable = || input::open_seekable(out.source, &out.position);
    let decoded =
        || -> Result<Decoded, Problem> { decode(bytes()?, out.options.encoding, |_| None) };
    match out.source.format {
        Format::Text => text::read(decoded()?, "lines", out),
        Format::Markdown => text::read(decoded()?, "markdown", out),
        Format::Code => {
            text::read(decode(bytes()?, out.options.encoding, text::declared_coding)?, "code", out)
        }
        Format::JsonLines => json::read_lines(decoded()?, out),
        Format::Json => json::read_values(decoded()?, out),
        Format::Csv => table::read(decoded()?, b',', out),
        Format::Tsv => table::read(decoded()?, b'\t', out),
        Format::Parquet => parquet::read(seekable()?, out),
        Format::Html => {
            html::read(decode(bytes()?, out.options.encoding, html::declared_charset)?, out)
        }
        Format::Pdf => pdf::read(seekable()?, out),
        Format::Docx => docx::read(seekable()?, out),
        Format::Eml => mail::read_message(bytes()?, out),
        Format::Mbox => mail::read_mailbox(bytes()?, out),
    }
}
