//! A PDF's text, with a form feed after each page.

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pdf_extract::{Document, PlainTextOutput};
use serde_json::Map;

use super::text::send_parts;
use crate::Problem;
use crate::output::{Output, Step};

pub fn read(file: File, out: &mut Output) -> Step {
    let mut pdf = Document::load_from(file).map_err(|error| Problem::malformed("PDF", error))?;
    // Many are encrypted only to forbid printing, with an empty password.
    if pdf.is_encrypted() && pdf.decrypt("").is_err() {
        return Err(Problem::Other("it needs a password; save a copy without one".into()).into());
    }
    let (mut text, mut unreadable, mut blank) = (String::new(), Vec::new(), Vec::new());
    for &number in pdf.get_pages().keys() {
        match page(&pdf, number) {
            Some(page) if page.is_empty() => blank.push(number),
            Some(page) => text += &(page + "\n"),
            None => unreadable.push(number),
        }
        text.push('\u{c}');
    }
    if text.trim().is_empty() && unreadable.is_empty() {
        return Err(Problem::Other("it has no text layer; a scan needs OCR first".into()).into());
    }
    send_parts(&text, &Map::from_iter([("layout".into(), "pages".into())]), out)?;
    if !blank.is_empty() {
        out.send(
            None,
            Err(Problem::Notice(format!(
                "{} no text; a scan needs OCR",
                pages(&blank, "has", "have")
            ))),
        )?;
    }
    if !unreadable.is_empty() {
        return Err(Problem::Other(format!(
            "{} not be read",
            pages(&unreadable, "could", "could")
        ))
        .into());
    }
    Ok(())
}

/// The library panics on fonts that it does not know, which should cost only that page.
fn page(pdf: &Document, number: u32) -> Option<String> {
    let mut text = String::new();
    let extract =
        || pdf_extract::output_doc_page(pdf, &mut PlainTextOutput::new(&mut text), number);
    catch_unwind(AssertUnwindSafe(extract)).ok()?.ok()?;
    let mut plain = String::with_capacity(text.len());
    for character in text.trim().chars() {
        match character {
            '\u{fb00}'..='\u{fb04}' => {
                plain += ["ff", "fi", "fl", "ffi", "ffl"][character as usize - 0xfb00]
            }
            '\0' | '\r' | '\u{c}' => {}
            _ => plain.push(character),
        }
    }
    Some(plain)
}

fn pages(numbers: &[u32], one: &str, several: &str) -> String {
    match numbers {
        [only] => format!("page {only} {one}"),
        _ => format!("{} pages, from page {} on, {several}", numbers.len(), numbers[0]),
    }
}
