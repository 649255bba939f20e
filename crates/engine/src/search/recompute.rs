//! Gets exact scores for one search, from the caches or the workers, in the order asked.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet, VecDeque};

use featherdex_encoder::{Caller, Cancel, Embedding, Input, Role, Ticket, Weights};
use featherdex_index::{Passage, dot};

use super::{SearchTimes, timed};
use crate::cache::{EmbeddingCache, TextKey, text_key};
use crate::hubs::Hubs;
use crate::snapshot::Readers;
use crate::{EngineError, Result};

/// A search keeps at most this many texts in the queue, or what keeps the workers busy.
const LEAST_WINDOW: usize = 64;

/// Dropping it withdraws whatever the workers have not begun.
pub struct Recomputer<'a> {
    caller: Caller<'a>,
    query: Embedding,
    readers: Readers<'a>,
    cache: Option<&'a EmbeddingCache>,
    hubs: Option<&'a Hubs>,
    window: usize,
    /// Asked for, and not looked at yet.
    unread: VecDeque<Passage>,
    /// Looked at, and whether each has an entry in `tickets`.
    owed: VecDeque<(TextKey, bool)>,
    tickets: VecDeque<Ticket>,
    /// By text, so that copies cost one recompute. Unset while a worker has it.
    scores: HashMap<TextKey, Option<f32>>,
    pub recomputed: usize,
    /// A search may ask for a passage again in a later round.
    asked: HashSet<Passage>,
}

impl<'a> Recomputer<'a> {
    pub fn new(caller: Caller<'a>, query: Embedding, readers: Readers<'a>) -> Self {
        Self {
            window: caller.encoder.appetite().max(LEAST_WINDOW),
            caller,
            query,
            readers,
            cache: None,
            hubs: None,
            unread: VecDeque::new(),
            owed: VecDeque::new(),
            tickets: VecDeque::new(),
            scores: HashMap::new(),
            recomputed: 0,
            asked: HashSet::new(),
        }
    }

    pub fn use_caches(&mut self, cache: Option<&'a EmbeddingCache>, hubs: Option<&'a Hubs>) {
        (self.cache, self.hubs) = (cache, hubs);
    }

    pub fn request(&mut self, passages: impl IntoIterator<Item = Passage>) {
        self.unread.extend(passages.into_iter().inspect(|&passage| _ = self.asked.insert(passage)));
    }

    /// The passages whose exact score has been asked for.
    pub fn needed(&self) -> usize {
        self.asked.len()
    }

    pub fn query(&self) -> Embedding {
        self.query.clone()
    }

    pub fn weights(&self) -> Option<Weights> {
        self.caller.encoder.weights()
    }

    /// The score of the oldest request, or `None` when none is owed.
    pub fn next_score(&mut self, times: &mut SearchTimes, cancel: &Cancel) -> Result<Option<f32>> {
        // While answers are at hand, requests gather, so that they can share a batch.
        let is_at_hand = self.owed.front().is_some_and(|&(_, has_ticket)| {
            !has_ticket || self.tickets.front().is_some_and(Ticket::is_ready)
        });
        if !is_at_hand && self.owed.len() <= self.window / 2 {
            let inputs = timed(&mut times.text, || self.read(cancel))?;
            if !inputs.is_empty() {
                self.recomputed += inputs.len();
                self.tickets.extend(self.caller.submit(inputs));
            }
        }
        let Some((key, has_ticket)) = self.owed.pop_front() else { return Ok(None) };
        if let Some(ticket) = has_ticket.then(|| self.tickets.pop_front()).flatten() {
            let embedding = timed(&mut times.recompute, || ticket.wait(cancel))?;
            self.scores.insert(key, Some(dot(&self.query, &embedding)));
            if let Some(cache) = self.cache {
                cache.insert(key, embedding);
            }
        }
        // A copy comes after the request that carries the ticket, so its score is there.
        let score = self.scores.get(&key).copied().flatten();
        score.map(Some).ok_or_else(|| EngineError::Internal("a score went missing".into()))
    }

    /// Fills the window, and returns the texts that no cache has.
    fn read(&mut self, cancel: &Cancel) -> Result<Vec<Input>> {
        let (encoder, mut inputs) = (self.caller.encoder, Vec::new());
        let next = self.unread.iter().take(self.window - self.owed.len());
        self.readers.snapshot.prefetch(next.map(|it| (it.part, it.node..it.node + 1)), false)?;
        while self.owed.len() < self.window
            && let Some(passage) = self.unread.pop_front()
        {
            cancel.check()?;
            let text = self.readers.of(passage.part).passage(passage.node)?;
            let (key, before) = (text_key(encoder, text), inputs.len());
            if let Entry::Vacant(entry) = self.scores.entry(key) {
                let cached =
                    self.hubs.and_then(|hubs| hubs.get(&key)).or_else(|| self.cache?.get(&key));
                if entry.insert(cached.map(|embedding| dot(&self.query, &embedding))).is_none() {
                    inputs.push(encoder.input(text, Role::Passage));
                }
            }
            self.owed.push_back((key, inputs.len() > before));
        }
        Ok(inputs)
    }
}
