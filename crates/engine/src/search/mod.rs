//! Drives one search: embeds the query, feeds the index's state machine, and reads the hits.

mod recompute;
mod request;

use std::time::{Duration, Instant};

use featherdex_encoder::{Cancel, Priority, Role, Weights};
use featherdex_index::{Found, Part, Passage, Search, dot};

use crate::collection::Collection;
use crate::snapshot::{Readers, Snapshot};
use crate::{EngineError, Metadata, Result};
use recompute::Recomputer;
pub use request::{SearchMode, SearchRequest, SearchStrategy};

/// Other weights move a score by about 0.01, so a few more than k cover the true best.
const STALE_MARGIN: usize = 10;

#[derive(Clone, Debug, PartialEq)]
pub struct Hit {
    pub id: String,
    pub score: f32,
    /// The score comes from the passage's code.
    pub estimated: bool,
    pub text: String,
    pub start_byte: u64,
    pub metadata: Metadata,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SearchStats {
    pub recomputed: usize,
    pub cache_hits: usize,
    pub codes_scored: u64,
    pub capped: bool,
    pub times: SearchTimes,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SearchTimes {
    pub total: Duration,
    pub query: Duration,
    pub index: Duration,
    pub text: Duration,
    pub recompute: Duration,
}

#[derive(Clone, Debug, Default)]
pub struct SearchResult {
    pub hits: Vec<Hit>,
    pub stats: SearchStats,
}

fn timed<T>(spent: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *spent += start.elapsed();
    result
}

impl Collection {
    pub fn search(&self, request: &SearchRequest, cancel: &Cancel) -> Result<SearchResult> {
        let start = Instant::now();
        let snapshot = self.snapshot();
        let encoder = self.encoder_for_call(&snapshot, cancel)?;
        let mut plan = request.plan(&self.shared.settings.limits, &encoder)?;
        if snapshot.passages() == 0 {
            return Ok(SearchResult::default());
        }
        let mut caller = encoder.caller(Priority::Search)?;
        let mut times = SearchTimes::default();
        let query = timed(&mut times.query, || caller.embed(&request.query, Role::Query, cancel))?;

        let mut recomputer = Recomputer::new(caller, &query, snapshot.readers());
        if !request.skip_cache {
            recomputer.use_caches(self.shared.cache.as_ref(), snapshot.hubs.as_deref());
        }
        let is_int8 = encoder.weights() == Some(Weights::Int8);
        // Writes from before a change of weights only estimate the scores that count now.
        let mut stale: Vec<_> = buffered_scores(&snapshot, &query, !is_int8).collect();
        stale.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        // Even past a cap: they have no codes that could stand in.
        stale.truncate(2 * plan.k + STALE_MARGIN);
        plan.max_recomputes = plan.max_recomputes.saturating_sub(stale.len());
        recomputer.request(stale.iter().map(|&(passage, _)| passage));
        for (_, score) in &mut stale {
            *score = recomputer.next_score(&mut times, cancel)?.unwrap_or(*score);
        }

        let parts = parts(&snapshot);
        let known = buffered_scores(&snapshot, &query, is_int8).chain(stale);
        let mut search = timed(&mut times.index, || Search::new(&parts, &query, known, plan));
        loop {
            recomputer.request(timed(&mut times.index, || search.wanted()));
            let Some(score) = recomputer.next_score(&mut times, cancel)? else { break };
            search.resume(score);
        }
        let outcome = search.finish();

        let readers = &mut recomputer.readers;
        let hits = timed(&mut times.text, || self.hits(&snapshot, readers, &outcome.found))?;
        times.total = start.elapsed();
        let stats = SearchStats {
            recomputed: recomputer.recomputed,
            cache_hits: recomputer.answered - recomputer.recomputed,
            codes_scored: outcome.codes_scored,
            capped: outcome.capped,
            times,
        };
        Ok(SearchResult { hits, stats })
    }

    fn hits(
        &self,
        snapshot: &Snapshot,
        readers: &mut Readers,
        found: &[Found],
    ) -> Result<Vec<Hit>> {
        let limit = self.shared.settings.limits.reply_bytes;
        let mut reply_bytes = 0;
        let hit = |&Found { passage, score, estimated }: &Found| {
            let document = snapshot.runs[passage.part as usize].run.document_of(passage.node);
            let reader = readers.of(passage.part);
            let start_byte = reader.start_byte(passage.node)?;
            let text = reader.passage(passage.node)?.to_owned();
            let (metadata, metadata_bytes) = reader.metadata(document)?;
            reply_bytes += text.len() + metadata_bytes;
            if reply_bytes > limit {
                return Err(EngineError::ReplyTooLarge { limit });
            }
            Ok(Hit { id: reader.head(document)?.id, score, estimated, text, start_byte, metadata })
        };
        found.iter().map(hit).collect()
    }
}

/// A part's number is its run's, since segments come first.
fn parts(snapshot: &Snapshot) -> Vec<Part<'_>> {
    let parts = snapshot.segments().map(|(live, indexed)| Part {
        codes: indexed.codes(),
        graph: indexed.graph(),
        is_live: Box::new(|node| live.is_live(node)),
        live: live.passages() as usize,
    });
    parts.collect()
}

/// Buffered passages still have their embeddings, so they are scored for free. This gives
/// those that were embedded with int8 weights, or the others.
fn buffered_scores(
    snapshot: &Snapshot,
    query: &[f32],
    int8_weights: bool,
) -> impl Iterator<Item = (Passage, f32)> {
    let runs = snapshot.runs.iter().zip(0..);
    let runs = runs.filter_map(|(live, part)| Some((live, live.buffered()?, part)));
    runs.filter(move |(_, buffered, _)| buffered.batch.int8_weights == int8_weights).flat_map(
        move |(live, buffered, part)| {
            let vectors = buffered.batch.vectors.chunks_exact(query.len()).zip(0..);
            let vectors = vectors.filter(|&(_, node)| live.is_live(node));
            vectors.map(move |(vector, node)| (Passage { part, node }, dot(query, vector)))
        },
    )
}
