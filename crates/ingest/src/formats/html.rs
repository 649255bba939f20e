//! A web page's text. It goes by tags and builds no tree, so no nesting can lose any of it.

use std::cell::RefCell;

use encoding_rs::Encoding;
use html5ever::tokenizer::states::RawKind;
use html5ever::tokenizer::{
    BufferQueue, Tag, TagKind, Token, TokenSink, TokenSinkResult, Tokenizer,
};
use serde_json::Map;

use super::text::{named_encoding, send_parts};
use crate::decode::Decoded;
use crate::input::read_whole;
use crate::output::{Output, Step};

const MOST_BYTES: u64 = 128 << 20;
const MOST_TITLE_BYTES: usize = 1000;

pub fn declared_charset(head: &[u8]) -> Option<&'static Encoding> {
    let xml = head.split(|&byte| byte == b'>').next().filter(|tag| tag.starts_with(b"<?xml"));
    named_encoding(&head[..head.len().min(4096)], "charset")
        .or_else(|| named_encoding(xml?, "encoding"))
}

pub fn visible_text(html: &str) -> String {
    Page::of(html).text
}

pub fn read(mut file: Decoded, out: &mut Output) -> Step {
    let bytes = read_whole(&mut file.reader, MOST_BYTES)?;
    let (Page { mut text, title, .. }, mut metadata) = (Page::of(&file.text(bytes)?), Map::new());
    let title = title.split_whitespace().collect::<Vec<_>>().join(" ");
    let title = &title[..title.floor_char_boundary(MOST_TITLE_BYTES)];
    if !title.is_empty() {
        if !text.starts_with(title) {
            text.insert_str(0, &format!("{title}\n\n"));
        }
        metadata.insert("title".into(), title.into());
    }
    send_parts(&text, &metadata, out)
}

/// What stands between two pieces of text. Where several meet, the widest counts.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    #[default]
    None,
    Space,
    Cells(usize),
    Line,
    Paragraph,
}

/// Where characters go until the next tag.
#[derive(Default)]
enum Destination {
    #[default]
    Text,
    Title,
    Nowhere,
}

#[derive(Default)]
struct Page {
    text: String,
    title: String,
    gap: Gap,
    destination: Destination,
    open_templates: usize,
    open_pres: usize,
    open_drawings: usize,
}

impl Page {
    fn of(html: &str) -> Self {
        let (tokenizer, input) =
            (Tokenizer::new(Sink::default(), Default::default()), BufferQueue::default());
        input.push_back(html.into());
        _ = tokenizer.feed(&input);
        tokenizer.end();
        tokenizer.sink.0.take()
    }

    fn write(&mut self, characters: &str) {
        for character in characters.chars().filter(|_| self.open_templates == 0) {
            if character.is_ascii_whitespace() && self.open_pres == 0 {
                self.gap = self.gap.max(Gap::Space);
                continue;
            }
            match std::mem::take(&mut self.gap) {
                _ if self.text.is_empty() => {}
                Gap::None => {}
                Gap::Space => self.text.push(' '),
                Gap::Cells(count) => self.text.extend(std::iter::repeat_n('\t', count)),
                Gap::Line => self.text.push('\n'),
                Gap::Paragraph => self.text.push_str("\n\n"),
            }
            self.text.push(character);
        }
    }

    /// Returns how to read the element's content, if that is not as markup.
    fn meet(&mut self, tag: &Tag) -> Option<RawKind> {
        let is_start = tag.kind == TagKind::StartTag;
        // As in XHTML. A browser would take the rest of the page for the script of a <script/>.
        let opens = is_start && !tag.self_closing;
        let counted = |open: usize| match is_start {
            true => open + usize::from(opens),
            false => open.saturating_sub(1),
        };
        self.gap = self.gap.max(self.gap_at(&tag.name, is_start));
        self.destination = Destination::Text;
        match &*tag.name {
            "template" => self.open_templates = counted(self.open_templates),
            "pre" => self.open_pres = counted(self.open_pres),
            "svg" => self.open_drawings = counted(self.open_drawings),
            "img" => {
                let alt = tag.attrs.iter().find(|it| &*it.name.local == "alt");
                alt.into_iter().for_each(|alt| self.write(&format!(" {} ", alt.value)));
            }
            "textarea" if opens => return Some(RawKind::Rcdata),
            "title" if opens => {
                let is_ours = self.title.is_empty() && self.open_drawings == 0;
                self.destination = if is_ours { Destination::Title } else { Destination::Nowhere };
                return Some(RawKind::Rcdata);
            }
            name @ ("script" | "style" | "iframe") if opens => {
                self.destination = Destination::Nowhere;
                return Some(if name == "script" { RawKind::ScriptData } else { RawKind::Rawtext });
            }
            _ => {}
        }
        None
    }

    fn gap_at(&self, name: &str, is_start: bool) -> Gap {
        match (name, self.gap) {
            ("td" | "th", Gap::Cells(count)) if is_start => Gap::Cells(count + 1),
            ("td" | "th", _) if is_start => Gap::Cells(1),
            ("br", Gap::Line) => Gap::Paragraph,
            ("button" | "input" | "text" | "textarea", _) => Gap::Space,
            ("br" | "caption" | "dd" | "div" | "dt" | "figcaption" | "legend" | "li", _)
            | ("option" | "select" | "summary" | "tr", _) => Gap::Line,
            ("address" | "article" | "aside" | "blockquote" | "center" | "details", _)
            | ("dialog" | "dl" | "fieldset" | "figure" | "footer" | "form" | "header", _)
            | ("h1" | "h2" | "h3" | "h4" | "h5" | "h6" | "hr" | "main" | "menu" | "nav", _)
            | ("ol" | "p" | "pre" | "section" | "table" | "ul", _) => Gap::Paragraph,
            _ => Gap::None,
        }
    }
}

#[derive(Default)]
struct Sink(RefCell<Page>);

impl TokenSink for Sink {
    type Handle = ();

    fn process_token(&self, token: Token, _line: u64) -> TokenSinkResult<()> {
        let mut page = self.0.borrow_mut();
        match (token, &page.destination) {
            (Token::CharacterTokens(text), Destination::Text) => page.write(&text),
            (Token::CharacterTokens(text), Destination::Title) => page.title.push_str(&text),
            (Token::TagToken(tag), _) => {
                return page.meet(&tag).map_or(TokenSinkResult::Continue, TokenSinkResult::RawData);
            }
            _ => {}
        }
        TokenSinkResult::Continue
    }

    /// Makes CDATA text, as in XHTML.
    fn adjusted_current_node_present_but_not_in_html_namespace(&self) -> bool {
        true
    }
}
