//! The model's tokenizer. It only ever reads as much of a text as is needed.

use std::path::Path;

use tokenizers::{PostProcessor, Tokenizer, TruncationDirection};

use crate::{EmbedError, LoadError};

/// A window's last word may be cut, so this many tokens at its end are not trusted.
const UNSURE_TOKENS: usize = 32;
/// English takes four to five.
const USUAL_BYTES_PER_TOKEN: usize = 6;
/// A passage is never longer than this many bytes for each token allowed, even
/// if it is all white space or one endless word.
const MAX_BYTES_PER_TOKEN: usize = 64;

pub struct Tokens {
    tokenizer: Tokenizer,
    /// Tokens of text that the model reads, without its special ones.
    pub limit: usize,
}

impl Tokens {
    pub fn load(path: &Path, max_tokens: usize) -> Result<Self, LoadError> {
        let failed =
            |e: tokenizers::Error| LoadError::Model { path: path.into(), reason: e.to_string() };
        let mut tokenizer = Tokenizer::from_file(path).map_err(failed)?;
        tokenizer.with_padding(None).with_truncation(None).map_err(failed)?;
        let special = tokenizer.get_post_processor().map_or(0, |post| post.added_tokens(false));
        Ok(Self { tokenizer, limit: max_tokens.saturating_sub(special).max(1) })
    }

    /// The ids of the text's start, with the special tokens.
    pub fn model_input(&self, text: &str) -> Result<Vec<i64>, EmbedError> {
        let (mut encoding, _) = self.read(text, self.limit, false)?;
        // Truncating keeps the overflow, which would be post-processed for nothing.
        encoding.truncate(self.limit, 0, TruncationDirection::Right);
        encoding.take_overflowing();
        let encoding =
            self.tokenizer.post_process(encoding, None, true).map_err(EmbedError::failed)?;
        Ok(encoding.get_ids().iter().map(|&id| i64::from(id)).collect())
    }

    /// Where the text's tokens start, for at least the first `wanted` if there are
    /// that many, and how many bytes were read for that.
    pub fn starts(&self, text: &str, wanted: usize) -> Result<(Vec<usize>, usize), EmbedError> {
        let (encoding, read) = self.read(text, wanted, true)?;
        Ok((encoding.get_offsets().iter().map(|offsets| offsets.0).collect(), read))
    }

    pub fn count(&self, text: &str) -> Result<usize, EmbedError> {
        Ok(self.read(text, self.limit, false)?.0.len())
    }

    pub fn max_bytes(&self) -> usize {
        self.limit * MAX_BYTES_PER_TOKEN
    }

    fn read(
        &self,
        text: &str,
        wanted: usize,
        offsets: bool,
    ) -> Result<(tokenizers::Encoding, usize), EmbedError> {
        let most = text.floor_char_boundary(self.max_bytes());
        let mut bytes = (wanted + UNSURE_TOKENS) * USUAL_BYTES_PER_TOKEN;
        loop {
            let window = &text[..text.floor_char_boundary(bytes.min(most))];
            let encoding = match offsets {
                true => self.tokenizer.encode(window, false),
                false => self.tokenizer.encode_fast(window, false),
            };
            let encoding = encoding.map_err(EmbedError::failed)?;
            if window.len() == most || encoding.len() > wanted + UNSURE_TOKENS {
                return Ok((encoding, window.len()));
            }
            bytes *= 3;
        }
    }
}
