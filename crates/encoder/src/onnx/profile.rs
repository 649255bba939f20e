//! A short profile of one model on one device, which picks its batches.

use std::time::Instant;

use super::session::ModelSession;
use crate::model::{Tokenized, Tokens};
use crate::{BatchShape, Role};

const LARGEST_BATCH: usize = 256;
/// A batch is doubled only if that is this much faster a text.
const LEAST_GAIN: f64 = 1.15;
/// A search may have to wait for a whole batch.
const LONGEST_BATCH_SECONDS: f64 = 0.1;
const SHORT_WORDS: usize = 4;
const USUAL_WORDS: usize = 60;
/// A squared distance, as a share of the squared length. Float arithmetic stays well
/// below this, and dynamic quantisation well above.
const SAME_VECTOR: f32 = 2e-5;

/// Synthetic prose that differs for each `number`.
pub fn sample_text(number: usize, words: usize) -> String {
    const WORDS: [&str; 23] = [
        "the", "river", "carries", "small", "boats", "past", "old", "mills", "and", "green",
        "fields", "while", "children", "count", "birds", "near", "a", "stone", "bridge", "in",
        "early", "spring", "light",
    ];
    let step = 1 + number % (WORDS.len() - 1);
    let words = (0..words).map(|at| WORDS[(number + at * step) % WORDS.len()]);
    format!("{number} {}.", words.collect::<Vec<_>>().join(" "))
}

pub struct Profile<'a> {
    pub session: &'a mut ModelSession,
    pub tokens: &'a Tokens,
}

impl Profile<'_> {
    /// The length of the model's vectors.
    pub fn dimension(&mut self) -> Result<usize, String> {
        let text = self.sample(0, SHORT_WORDS)?;
        Ok(self.session.run(&[&text])?.first().map_or(0, Vec::len))
    }

    /// Whether a text gets the same vector alone and padded beside another.
    pub fn ignores_batch_mates(&mut self) -> Result<bool, String> {
        let (short, long) = (self.sample(1, SHORT_WORDS)?, self.sample(2, USUAL_WORDS / 2)?);
        let alone = self.session.run(&[&short])?.concat();
        // Some files are exported for one text at a time.
        let Ok(together) = self.session.run(&[&short, &long]) else { return Ok(false) };
        let distance: f32 = alone.iter().zip(&together[0]).map(|(a, b)| (a - b).powi(2)).sum();
        Ok(distance <= SAME_VECTOR * alone.iter().map(|value| value * value).sum::<f32>())
    }

    /// With `chosen` set, only the fixed cost of a batch is measured.
    pub fn shape(
        &mut self,
        chosen: Option<usize>,
        max_tokens: usize,
    ) -> Result<BatchShape, String> {
        let (short, usual) = (self.sample(3, SHORT_WORDS)?, self.sample(4, USUAL_WORDS)?);
        let (mut size, mut seconds) = (1, self.seconds(&usual, 1)?);
        while size < LARGEST_BATCH
            && seconds * 2.0 < LONGEST_BATCH_SECONDS
            && size * 2 * usual.ids.len() <= max_tokens
        {
            // A batch that does not fit the device's memory ends the search too.
            match self.seconds(&usual, size * 2) {
                Ok(doubled) if doubled * LEAST_GAIN <= seconds * 2.0 => {
                    (size, seconds) = (size * 2, doubled);
                }
                _ => break,
            }
        }
        let least = self.seconds(&short, 1)?;
        let more_tokens = (size * usual.ids.len()).saturating_sub(short.ids.len()).max(1);
        let each_token = ((seconds - least) / more_tokens as f64).max(1e-9);
        let overhead_tokens = ((least / each_token) as usize).saturating_sub(short.ids.len());
        Ok(BatchShape {
            max_texts: chosen.unwrap_or(size),
            max_tokens,
            overhead_tokens: overhead_tokens.min(max_tokens),
        })
    }

    /// The best of a few runs, since a device's first run of a shape is slow.
    fn seconds(&mut self, text: &Tokenized, count: usize) -> Result<f64, String> {
        let mut best = f64::MAX;
        for _ in 0..3 {
            let start = Instant::now();
            self.session.run(&vec![text; count])?;
            best = best.min(start.elapsed().as_secs_f64());
        }
        Ok(best)
    }

    fn sample(&self, number: usize, words: usize) -> Result<Tokenized, String> {
        let text = sample_text(number, words);
        self.tokens.single(&text, Role::Passage).map_err(|error| error.to_string())
    }
}
