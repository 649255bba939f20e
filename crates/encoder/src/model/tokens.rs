//! The model's tokenizer. It only ever reads as much of a text as is needed.

use std::path::Path;

use rayon::prelude::*;
use tokenizers::{
    PostProcessor, Tokenizer, TruncationDirection, TruncationParams, truncate_encodings,
};

use crate::{EmbedError, Input, LoadError, Role};

/// A window's last word may be cut, so this many tokens at its end are not trusted.
const UNSURE_TOKENS: usize = 32;
/// English takes four to five.
const USUAL_BYTES_PER_TOKEN: usize = 6;
/// A passage is never longer than this many bytes for each token allowed, even
/// if it is all white space or one endless word.
const MAX_BYTES_PER_TOKEN: usize = 64;

/// How a model wants its text.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// With the special tokens and the prefix.
    pub max_tokens: usize,
    pub query_prefix: String,
    pub passage_prefix: String,
    pub lowercase: bool,
}

impl Reading {
    /// A part of the fingerprint.
    pub fn identity(&self) -> String {
        let mut lines = format!("tokens {}\n", self.max_tokens);
        for (role, prefix) in [("query", &self.query_prefix), ("passage", &self.passage_prefix)] {
            if !prefix.is_empty() {
                lines += &format!("{role} {} {prefix}\n", prefix.len());
            }
        }
        lines + if self.lowercase { "lowercase\n" } else { "" }
    }
}

pub struct Tokenized {
    pub ids: Vec<u32>,
    pub types: Vec<u32>,
    /// Tokens at the start that pooling leaves out.
    pub unpooled: usize,
}

pub struct Tokens {
    tokenizer: Tokenizer,
    reading: Reading,
    /// Tokens that the model reads, without its special ones.
    room: usize,
    /// By role, [`Tokenized::unpooled`].
    unpooled: [usize; 2],
    /// Tokens of a passage that the model reads, after its prefix.
    pub limit: usize,
}

impl Tokens {
    pub fn load(path: &Path, reading: Reading, skips_prefix: bool) -> Result<Self, LoadError> {
        let failed = |error: tokenizers::Error| LoadError::file(path, error);
        let mut tokenizer = Tokenizer::from_file(path).map_err(failed)?;
        tokenizer.with_padding(None).with_truncation(None).map_err(failed)?;
        let special = tokenizer.get_post_processor().map_or(0, |post| post.added_tokens(false));
        let room = reading.max_tokens.saturating_sub(special);
        let (mut unpooled, mut limits) = ([0; 2], [room; 2]);
        for (at, prefix) in [&reading.query_prefix, &reading.passage_prefix].into_iter().enumerate()
        {
            let encoding = tokenizer.encode_fast(prefix.trim(), true).map_err(failed)?;
            limits[at] = reading.max_tokens.saturating_sub(encoding.len());
            if skips_prefix && !prefix.is_empty() {
                let closing = encoding.get_special_tokens_mask().last().copied().unwrap_or(0);
                unpooled[at] = encoding.len() - closing as usize;
            }
        }
        if limits.contains(&0) {
            let reason =
                format!("max_tokens is {}, which leaves no room for text", reading.max_tokens);
            return Err(LoadError::file(path, reason));
        }
        Ok(Self { tokenizer, reading, room, unpooled, limit: limits[Role::Passage as usize] })
    }

    pub fn model_input(&self, input: &Input) -> Result<Tokenized, EmbedError> {
        match &input.query {
            Some(query) => self.pair(query, &input.text),
            None => self.single(&input.text, input.role),
        }
    }

    /// The longer of the two is cut first.
    fn pair(&self, query: &str, passage: &str) -> Result<Tokenized, EmbedError> {
        let special = self.tokenizer.get_post_processor().map_or(0, |post| post.added_tokens(true));
        let max_length = self.reading.max_tokens.saturating_sub(special).max(2);
        let [query, passage] =
            [query, passage].map(|text| self.read(text.trim(), max_length, false));
        let (query, mut passage) = (query?.0, passage?.0);
        passage.set_type_ids(vec![1; passage.len()]);
        let longest_first = TruncationParams { max_length, ..TruncationParams::default() };
        let (mut query, mut passage) =
            truncate_encodings(query, Some(passage), &longest_first).map_err(EmbedError::failed)?;
        passage
            .iter_mut()
            .chain([&mut query])
            .for_each(|encoding| drop(encoding.take_overflowing()));
        let encoding =
            self.tokenizer.post_process(query, passage, true).map_err(EmbedError::failed)?;
        Ok(Tokenized {
            ids: encoding.get_ids().to_vec(),
            types: encoding.get_type_ids().to_vec(),
            unpooled: 0,
        })
    }

    /// The prefix and the text's start, with the special tokens.
    pub fn single(&self, text: &str, role: Role) -> Result<Tokenized, EmbedError> {
        let Reading { query_prefix, passage_prefix, lowercase, .. } = &self.reading;
        let prefix = if role == Role::Query { query_prefix } else { passage_prefix };
        let text = format!("{prefix}{text}");
        let text = if *lowercase { text.to_lowercase() } else { text };
        // Some tokenizers make a token of the white space at a passage's end.
        let (mut encoding, _) = self.read(text.trim(), self.room, false)?;
        // Truncating keeps the overflow, which would be post-processed for nothing.
        encoding.truncate(self.room, 0, TruncationDirection::Right);
        encoding.take_overflowing();
        let encoding =
            self.tokenizer.post_process(encoding, None, true).map_err(EmbedError::failed)?;
        let (ids, types) = (encoding.get_ids().to_vec(), encoding.get_type_ids().to_vec());
        Ok(Tokenized { ids, types, unpooled: self.unpooled[role as usize] })
    }

    /// An accelerator would otherwise wait longer for the tokenizer than it runs.
    pub fn model_inputs_on_all_cores(
        &self,
        inputs: &[Input],
    ) -> Result<Vec<Tokenized>, EmbedError> {
        inputs.par_iter().map(|input| self.model_input(input)).collect()
    }

    /// Where the text's tokens start, for at least the first `wanted` if there are
    /// that many, and how many bytes were read for that.
    pub fn starts(&self, text: &str, wanted: usize) -> Result<(Vec<usize>, usize), EmbedError> {
        let (encoding, read) = self.read(text, wanted, true)?;
        // Some tokenizers count the space before a word as part of it.
        let after_space = |&(start, end): &(usize, usize)| {
            let start = text.floor_char_boundary(start);
            let token = text.get(start..end).unwrap_or_default();
            start + token.len() - token.trim_start().len()
        };
        Ok((encoding.get_offsets().iter().map(after_space).collect(), read))
    }

    pub fn count(&self, text: &str) -> Result<usize, EmbedError> {
        Ok(self.read(text, self.limit, false)?.0.len())
    }

    pub fn max_bytes(&self) -> usize {
        self.room * MAX_BYTES_PER_TOKEN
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
