//! A document's `layout`: where its passages are cut, and how a hit's line or page is found.

use featherdex_encoder::{EmbedError, Splitter};
use featherdex_filter::Field;
use pulldown_cmark::{Event, Options, Parser, Tag};

/// A cut that is always made.
const HARD: u8 = u8::MAX;
/// A shorter Markdown section is little more than its heading, and stays with the next.
const LEAST_SECTION_BYTES: usize = 60;
const PAGE_BREAK: char = '\u{c}';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Lines,
    Markdown,
    Code,
    /// Parted by form feeds.
    Pages,
}

impl Layout {
    /// From stored metadata. Any other value of `layout` is the user's own business.
    pub fn of(metadata: &[u8]) -> Option<Self> {
        match Field::find(&["layout".to_owned()], metadata)? {
            br#""lines""# => Some(Self::Lines),
            br#""markdown""# => Some(Self::Markdown),
            br#""code""# => Some(Self::Code),
            br#""pages""# => Some(Self::Pages),
            _ => None,
        }
    }

    /// How many cuts it forces on `text`, however short the passages between them.
    pub fn forced_cuts(self, text: &str) -> usize {
        match self {
            Self::Markdown | Self::Pages => {
                self.marks(text).iter().filter(|it| it.1 == HARD).count()
            }
            Self::Lines | Self::Code => 0,
        }
    }

    fn marks(self, text: &str) -> Vec<(usize, u8)> {
        match self {
            Self::Markdown => markdown_marks(text),
            Self::Code => code_marks(text),
            Self::Pages => page_marks(text),
            Self::Lines => Vec::new(),
        }
    }

    /// The metadata key for a hit's place, and the character that counts for it.
    pub fn unit(self) -> (&'static str, char) {
        if self == Self::Pages { ("page", PAGE_BREAK) } else { ("line", '\n') }
    }
}

/// Yields the end of each passage, cutting only as far as it is asked.
pub struct Cuts<'a> {
    text: &'a str,
    splitter: &'a dyn Splitter,
    start: usize,
    /// Places in order, and how good each is.
    marks: Vec<(usize, u8)>,
    /// The hard ones among them.
    walls: Vec<usize>,
}

impl<'a> Cuts<'a> {
    pub fn new(text: &'a str, layout: Option<Layout>, splitter: &'a dyn Splitter) -> Self {
        let marks = layout.map(|layout| layout.marks(text)).unwrap_or_default();
        let walls = marks.iter().filter(|mark| mark.1 == HARD).map(|mark| mark.0).collect();
        Self { text, splitter, start: 0, marks, walls }
    }
}

impl Iterator for Cuts<'_> {
    type Item = Result<std::ops::Range<usize>, EmbedError>;

    fn next(&mut self) -> Option<Self::Item> {
        let start = Some(self.start).filter(|&start| start < self.text.len())?;
        let wall = self.walls.get(self.walls.partition_point(|&wall| wall <= start));
        let wall = wall.copied().unwrap_or(self.text.len());
        let fitting = self.splitter.first_passage(&self.text[start..wall]);
        Some(fitting.map(|length| {
            // A good place is worth a shorter passage, but not a stub.
            let [from, to] = [length / 4, length]
                .map(|at| self.marks.partition_point(|mark| mark.0 <= start + at));
            let best = self.marks[from..to].iter().max_by_key(|mark| mark.1);
            self.start =
                best.filter(|_| start + length < wall).map_or(start + length, |mark| mark.0);
            start..self.start
        }))
    }
}

/// Before each page that has text, so that an empty page makes no passage.
fn page_marks(text: &str) -> Vec<(usize, u8)> {
    let (mut marks, mut start, mut has_text) = (Vec::new(), 0, false);
    for page in text.split_inclusive(PAGE_BREAK) {
        if !page.trim().is_empty() && std::mem::replace(&mut has_text, true) {
            marks.push((start, HARD));
        }
        start += page.len();
    }
    marks
}

/// Before each heading, and less firmly before each block and list item, but never inside a fence.
fn markdown_marks(text: &str) -> Vec<(usize, u8)> {
    let options = Options::ENABLE_TABLES | Options::ENABLE_YAML_STYLE_METADATA_BLOCKS;
    let (mut marks, mut depth, mut section, mut follows_heading) = (Vec::new(), 0u32, 0, false);
    for (event, range) in Parser::new_ext(text, options).into_offset_iter() {
        let tag = match event {
            Event::Start(tag) => tag,
            Event::End(_) => {
                depth = depth.saturating_sub(1);
                continue;
            }
            _ => continue,
        };
        let is_heading = matches!(tag, Tag::Heading { .. });
        let rank = match depth {
            0 if follows_heading => None,
            0 if is_heading && range.start >= section + LEAST_SECTION_BYTES => Some(HARD),
            0 => Some(2),
            1 if tag == Tag::Item => Some(1),
            _ => None,
        };
        if rank == Some(HARD) {
            section = range.start;
        }
        if depth == 0 {
            follows_heading = is_heading;
        }
        marks.extend(
            rank.filter(|_| text.is_char_boundary(range.start)).map(|rank| (range.start, rank)),
        );
        depth += 1;
    }
    marks.sort_unstable();
    marks
}

/// Before each line that follows a blank one, the less indented the better. In nearly every
/// language that is where a definition starts, together with its comment.
fn code_marks(text: &str) -> Vec<(usize, u8)> {
    let (mut marks, mut start, mut follows_blank) = (Vec::new(), 0, false);
    for line in text.split_inclusive('\n') {
        let code = line.trim_start();
        if follows_blank && !code.is_empty() && !code.starts_with(['}', ')', ']']) {
            marks.push((start, 200 - (line.len() - code.len()).min(199) as u8));
        }
        follows_blank = code.is_empty();
        start += line.len();
    }
    marks
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes up to so many bytes, wherever that ends.
    struct Bytes(usize);

    impl Splitter for Bytes {
        fn first_passage(&self, text: &str) -> Result<usize, EmbedError> {
            Ok(text.len().min(self.0))
        }
    }

    fn assert_cuts(layout: Layout, bytes: usize, passages: &[&str]) {
        let (text, splitter) = (passages.concat(), Bytes(bytes));
        let cuts = Cuts::new(&text, Some(layout), &splitter).map(|range| &text[range.unwrap()]);
        assert_eq!(cuts.collect::<Vec<_>>(), passages);
    }

    #[test]
    fn a_passage_never_holds_text_of_two_pages() {
        assert_cuts(Layout::Pages, 8, &["\u{c}one\u{c} \u{c}", "two is l", "ong\u{c}", "3\u{c}"]);
    }

    #[test]
    fn markdown_is_cut_before_headings_and_around_fences() {
        let passages = [
            "# Title\n\n## Otters\n\nThey hold hands while they sleep, so as not to drift.\n\n",
            "## Building\n\nRun this in the folder that holds the sources:\n\n",
            "```sh\n# not a heading\n\nmake all the things\n```\n\n",
            "Last\n====\n\nBye.\n",
        ];
        assert_cuts(Layout::Markdown, 100, &passages);
    }

    #[test]
    fn code_is_cut_before_its_least_indented_definitions() {
        let passages = [
            "def a():\n    x = 1\n\n    return x\n\n",
            "# Why b.\ndef b():\n    y = 2\n\n    return y\n",
        ];
        assert_cuts(Layout::Code, 70, &passages);
    }
}
