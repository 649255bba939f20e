//! A Word document's paragraphs, tables and notes.

use std::cell::Cell;
use std::fs::File;
use std::rc::Rc;

use encoding_rs::UTF_8;
use roxmltree::Node;
use serde_json::Map;
use zip::ZipArchive;

use super::text::send_parts;
use crate::Problem;
use crate::input::{Unpacking, read_whole};
use crate::output::{Output, Step};

const MOST_XML_BYTES: u64 = 256 << 20;
/// Word Online numbers the main part.
const MAIN_PARTS: [&str; 2] = ["word/document.xml", "word/document2.xml"];
const NOTES: [&str; 2] = ["word/footnotes.xml", "word/endnotes.xml"];

fn malformed(reason: impl ToString) -> Problem {
    Problem::malformed("DOCX", reason)
}

pub fn read(file: File, out: &mut Output) -> Step {
    let packed = Rc::new(Cell::new(file.metadata()?.len()));
    let not_a_zip = |_| malformed("it is damaged, needs a password, or is an old .doc file");
    let (mut archive, mut text) = (ZipArchive::new(file).map_err(not_a_zip)?, String::new());
    let has = |name: &&str| archive.index_for_name(name).is_some();
    let main = MAIN_PARTS.into_iter().find(has).ok_or_else(|| malformed("it has no main part"))?;
    for name in [main].into_iter().chain(NOTES.into_iter().filter(has)).collect::<Vec<_>>() {
        let part = archive.by_name(name).map_err(malformed)?;
        let bytes = read_whole(Unpacking::new(part, packed.clone()), MOST_XML_BYTES)?;
        let (xml, _, has_errors) = UTF_8.decode(&bytes);
        if has_errors {
            return Err(malformed(format!("{name} is not Unicode")).into());
        }
        write(roxmltree::Document::parse(&xml).map_err(malformed)?.root(), &mut text);
    }
    send_parts(text.trim(), &Map::new(), out)
}

fn write(node: Node, text: &mut String) {
    let (name, start) = (node.tag_name().name(), text.len());
    match name {
        "t" => return text.push_str(node.text().unwrap_or_default()),
        "tab" => return text.push('\t'),
        "br" | "cr" => return text.push('\n'),
        "noBreakHyphen" => return text.push('-'),
        // Formatting, tracked removals, and a second copy of a text box for old readers.
        "pPr" | "del" | "moveFrom" | "Fallback" => return,
        _ => node.children().for_each(|child| write(child, text)),
    }
    let ending = match name {
        "p" | "tbl" => "\n\n",
        "tc" => "\t",
        "tr" => "\n",
        _ => return,
    };
    text.truncate(start + text[start..].trim_end().len());
    // An empty cell keeps its place, so that the next stays in its column.
    if text.len() > start || name == "tc" {
        text.push_str(ending);
    }
}
