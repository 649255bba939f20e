//! E-mail: each message is its subject and body. Attachments are named, not read.

use std::io::BufRead;

use encoding_rs::{Encoding, UTF_8};
use mail_parser::decoders::base64::base64_decode;
use mail_parser::decoders::charsets::map::charset_decoder;
use mail_parser::decoders::quoted_printable::quoted_printable_decode;
use mail_parser::mailbox::mbox::MessageIterator;
use mail_parser::{Address, Message, MessageParser, MessagePart, MimeHeaders, PartType};
use serde_json::{Map, Value};

use super::html::visible_text;
use super::text::send_parts;
use crate::decode::{bad_encoding, decode};
use crate::input::{peek, read_whole};
use crate::output::{Output, Step};
use crate::{Document, Problem};

const MOST_BYTES: u64 = 256 << 20;
/// Keeps a message to a mailing list within the limit on metadata.
const MOST_LISTED: usize = 100;

/// A message's parts declare their own charsets, so only a whole file's byte-order mark applies.
fn unmarked(reader: Box<dyn BufRead>) -> Result<Box<dyn BufRead>, Problem> {
    let (head, reader) = peek(reader, 4096)?;
    if head.contains(&b'\r') && !head.contains(&b'\n') {
        return Err(Problem::malformed("e-mail", "its lines end in CR alone; save it with CRLF"));
    }
    if Encoding::for_bom(&head).is_some() {
        Ok(decode(reader, None, |_| None)?.reader)
    } else {
        Ok(reader)
    }
}

pub fn read_message(reader: Box<dyn BufRead>, out: &mut Output) -> Step {
    let Document { text, metadata, .. } =
        document(&read_whole(unmarked(reader)?, MOST_BYTES)?, out.options.encoding)?;
    send_parts(&text, &metadata, out)
}

pub fn read_mailbox(reader: Box<dyn BufRead>, out: &mut Output) -> Step {
    let (head, reader) = peek(unmarked(reader)?, 1024)?;
    if !head.trim_ascii().is_empty() && !head.trim_ascii_start().starts_with(b"From ") {
        return Err(Problem::malformed(
            "mbox",
            "it does not start with a \"From \" line; try --format eml",
        )
        .into());
    }
    for (message, number) in MessageIterator::new(reader).zip(1..) {
        out.row("message", number, document(message?.contents(), out.options.encoding))?;
    }
    Ok(())
}

fn document(raw: &[u8], asked: Option<&'static Encoding>) -> Result<Document, Problem> {
    let raw = raw.trim_ascii_start();
    let has_mail_headers =
        |it: &Message| it.from().is_some() || it.subject().is_some() || it.date().is_some();
    let message = match MessageParser::default().parse(raw).filter(has_mail_headers) {
        Some(message) => message,
        None if raw.is_empty() => return Err(Problem::Blank),
        None => return Err(Problem::malformed("e-mail", "it has no From, Subject or Date header")),
    };
    let text = text_of(&message, asked)?;
    // The parser writes U+FFFD for bytes that no header explains.
    if text.contains(char::REPLACEMENT_CHARACTER) && str::from_utf8(raw).is_err() {
        let encoding = asked.ok_or_else(|| bad_encoding(UTF_8, raw))?;
        return document(encoding.decode_without_bom_handling(raw).0.as_bytes(), asked);
    }
    if text.trim().is_empty() {
        Err(Problem::Blank)
    } else {
        Ok(Document { id: String::new(), text, metadata: metadata(&message) })
    }
}

/// The subject, the body, and the messages that it forwards in line.
fn text_of(message: &Message, asked: Option<&'static Encoding>) -> Result<String, Problem> {
    let read = |part| body_text(part, &message.raw_message, asked);
    let mut parts = message.text_bodies().map(read).collect::<Result<Vec<_>, _>>()?;
    if parts.iter().all(String::is_empty) {
        parts = message.html_bodies().map(read).collect::<Result<_, _>>()?;
    }
    parts.splice(..0, message.subject().map(str::to_owned));
    let unnamed = message.attachments().filter(|part| part.attachment_name().is_none());
    for forwarded in unnamed.filter_map(MessagePart::message) {
        parts.push(text_of(forwarded, asked)?);
    }
    parts.retain(|part| !part.is_empty());
    Ok(parts.join("\n\n"))
}

fn body_text(
    part: &MessagePart,
    raw: &[u8],
    asked: Option<&'static Encoding>,
) -> Result<String, Problem> {
    let mended = undeclared_code_page(part, raw).map(|bytes| {
        let encoding = asked.ok_or_else(|| bad_encoding(UTF_8, &bytes))?;
        Ok::<_, Problem>(encoding.decode_without_bom_handling(&bytes).0.into_owned())
    });
    let mended = mended.transpose()?;
    Ok(match &part.body {
        PartType::Text(text) => mended.as_deref().unwrap_or(text).trim().replace("\r\n", "\n"),
        PartType::Html(html) => visible_text(mended.as_deref().unwrap_or(html)).trim().to_owned(),
        _ => String::new(),
    })
}

/// The bytes of a quoted-printable or base64 part that the parser could not make text of.
fn undeclared_code_page(part: &MessagePart, raw: &[u8]) -> Option<Vec<u8>> {
    let is_declared =
        part.content_type().and_then(|it| it.attribute("charset")).is_some_and(|it| {
            !["us-ascii", "utf-8"].iter().any(|default| it.eq_ignore_ascii_case(default))
                && charset_decoder(it.as_bytes()).is_some()
        });
    if is_declared || !part.text_contents()?.contains(char::REPLACEMENT_CHARACTER) {
        return None;
    }
    let body = raw.get(part.offset_body as usize..part.offset_end as usize)?;
    let bytes = match part.encoding {
        mail_parser::Encoding::QuotedPrintable => quoted_printable_decode(body)?,
        mail_parser::Encoding::Base64 => base64_decode(body)?,
        mail_parser::Encoding::None => return None,
    };
    str::from_utf8(&bytes).is_err().then_some(bytes)
}

fn metadata(message: &Message) -> Map<String, Value> {
    let addresses = |field: Option<&Address>| -> Vec<Value> {
        field
            .into_iter()
            .flat_map(Address::iter)
            .filter_map(|it| it.address())
            .take(MOST_LISTED)
            .map(Value::from)
            .collect()
    };
    let attachments =
        message.attachments().filter_map(|part| part.attachment_name()).take(MOST_LISTED);
    let fields = [
        ("subject", message.subject().into()),
        ("from", addresses(message.from()).into_iter().next().into()),
        ("to", addresses(message.to()).into()),
        ("cc", addresses(message.cc()).into()),
        ("date", message.date().map(|date| date.to_rfc3339()).into()),
        ("message_id", message.message_id().into()),
        ("attachments", attachments.collect()),
    ];
    let is_there = |(_, value): &(&str, Value)| {
        !value.is_null() && value.as_array().is_none_or(|items| !items.is_empty())
    };
    fields.into_iter().filter(is_there).map(|(name, value)| (name.to_owned(), value)).collect()
}
