//! Gets exact scores for one search, from the caches or the workers, in the order asked.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use featherdex_encoder::{Cancel, Encoder, Priority, Role, Ticket};
use featherdex_index::dot;

use crate::Result;
use crate::cache::{EmbeddingCache, TextKey, text_key};
use crate::hubs::Hubs;

/// Dropping it withdraws whatever the workers have not begun.
pub struct Recomputer<'a> {
    encoder: &'a Encoder,
    query: &'a [f32],
    cache: Option<&'a EmbeddingCache>,
    hubs: Option<&'a Hubs>,
    owed: VecDeque<(TextKey, Option<Ticket>)>,
    /// By text, so that copies cost one recompute. Unset while a worker has it.
    scores: HashMap<TextKey, Option<f32>>,
    pub recomputed: usize,
}

impl<'a> Recomputer<'a> {
    pub fn new(encoder: &'a Encoder, query: &'a [f32]) -> Self {
        let (owed, scores) = (VecDeque::new(), HashMap::new());
        Self { encoder, query, cache: None, hubs: None, owed, scores, recomputed: 0 }
    }

    pub fn use_caches(&mut self, cache: Option<&'a EmbeddingCache>, hubs: Option<&'a Hubs>) {
        (self.cache, self.hubs) = (cache, hubs);
    }

    pub fn request(&mut self, text: &str) {
        let key = text_key(self.encoder, text);
        let mut ticket = None;
        if let Entry::Vacant(entry) = self.scores.entry(key) {
            let cached =
                self.hubs.and_then(|hubs| hubs.get(&key)).or_else(|| self.cache?.get(&key));
            if entry.insert(cached.map(|embedding| dot(self.query, &embedding))).is_none() {
                ticket = Some(self.encoder.submit(text, Role::Passage, Priority::Search));
                self.recomputed += 1;
            }
        }
        self.owed.push_back((key, ticket));
    }

    /// The score of the oldest request, or `None` when none is owed.
    pub fn next_score(&mut self, cancel: &Cancel) -> Result<Option<f32>> {
        let Some((key, ticket)) = self.owed.pop_front() else { return Ok(None) };
        if let Some(ticket) = ticket {
            let embedding = ticket.wait(cancel)?;
            self.scores.insert(key, Some(dot(self.query, &embedding)));
            if let Some(cache) = self.cache {
                cache.insert(key, embedding);
            }
        }
        // A copy comes after the request that carries the ticket, so its score is there.
        Ok(self.scores.get(&key).copied().flatten())
    }
}
