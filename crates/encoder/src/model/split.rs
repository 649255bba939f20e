//! Cuts a long text into passages that the model reads in full.

use super::Tokens;
use crate::EmbedError;

/// About what English takes.
const ESTIMATED_BYTES_PER_TOKEN: f32 = 4.5;

pub trait Splitter: Send + Sync {
    /// The length in bytes of the first passage of `text`, which is not empty.
    /// It is above zero and ends on a character.
    fn first_passage(&self, text: &str) -> Result<usize, EmbedError>;

    /// The model never reads past this many bytes of a text.
    fn max_passage_bytes(&self) -> usize {
        usize::MAX
    }

    /// Cheap enough for the pool's lock, and only for grouping texts by length.
    fn estimate_tokens(&self, text: &str) -> usize {
        let most = self.max_passage_tokens();
        ((text.len() as f32 / ESTIMATED_BYTES_PER_TOKEN) as usize).min(most) + 2
    }

    fn max_passage_tokens(&self) -> usize {
        usize::MAX
    }
}

/// Places to cut, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Boundary {
    Token,
    Word,
    Line,
    Sentence,
    Paragraph,
}

impl Splitter for Tokens {
    fn max_passage_tokens(&self) -> usize {
        self.limit
    }

    fn max_passage_bytes(&self) -> usize {
        self.max_bytes()
    }

    fn first_passage(&self, text: &str) -> Result<usize, EmbedError> {
        // Looking half a passage further shows whether a stub would be left over.
        let (starts, read) = self.starts(text, self.limit * 3 / 2)?;
        if starts.len() <= self.limit {
            return Ok(read);
        }
        let is_last_cut = read == text.len() && starts.len() <= self.limit * 3 / 2;
        let (fewest, ideal) = match is_last_cut {
            true => ((starts.len() - self.limit).max(starts.len() / 4), starts.len() / 2),
            false => (self.limit / 3, self.limit),
        };
        let rank = |&tokens: &usize| {
            (boundary(&text[..starts[tokens]]), usize::MAX - tokens.abs_diff(ideal))
        };
        let cuts = (fewest.max(1)..=self.limit).filter(|&tokens| starts[tokens] > 0);
        let Some(mut end) = cuts.max_by_key(rank).map(|tokens| starts[tokens]) else {
            return Ok(text.ceil_char_boundary(1));
        };
        // A word that was cut may take more tokens than it did whole.
        while boundary(&text[..end]) == Boundary::Token && self.count(&text[..end])? > self.limit {
            match text.floor_char_boundary(end * 7 / 8) {
                0 => break,
                shorter => end = shorter,
            }
        }
        Ok(end)
    }
}

/// How good a place the end of `before` is.
fn boundary(before: &str) -> Boundary {
    let content = before.trim_end();
    let gap = &before[content.len()..];
    let unquoted =
        content.trim_end_matches(['"', '\'', ')', ']', '”', '’', '»', '」', '』', '*', '_']);
    let line_breaks = gap.matches('\n').count().max(gap.matches('\r').count());
    if line_breaks > 1 || gap.contains('\u{2029}') {
        Boundary::Paragraph
    } else if unquoted.ends_with(['。', '！', '？', '।', '؟'])
        || (!gap.is_empty()
            && unquoted.ends_with(['.', '!', '?', '…'])
            && !is_abbreviation(unquoted))
    {
        Boundary::Sentence
    } else if line_breaks == 1 {
        Boundary::Line
    } else if gap.is_empty() {
        Boundary::Token
    } else {
        Boundary::Word
    }
}

/// Initials and forms such as "e.g.". Missing a sentence end costs less than inventing one.
fn is_abbreviation(before: &str) -> bool {
    let Some(stem) = before.strip_suffix('.') else { return false };
    let word = stem.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or(stem);
    (word.len() == 1 && !word.starts_with(char::is_numeric))
        || ["Mr", "Mrs", "Ms", "Dr", "St", "No", "vs", "al", "Fig"].contains(&word)
}
