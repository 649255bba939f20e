//! Drives one search: embeds the query, feeds the index's state machine, and reads the hits.

mod recompute;
mod request;

use std::time::{Duration, Instant};

use featherdex_encoder::{Cancel, Priority, Role};
use featherdex_index::{Found, Part, Passage, Search, dot};

use crate::collection::Collection;
use crate::snapshot::{Readers, Snapshot};
use crate::{EngineError, Metadata, Result};
use recompute::Recomputer;
pub use request::{SearchMode, SearchRequest, SearchStrategy};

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
        let encoder = self.encoder()?;
        let plan = request.plan(&self.shared.settings.limits, encoder.parallelism())?;
        let snapshot = self.snapshot();
        if snapshot.passages() == 0 {
            return Ok(SearchResult::default());
        }
        let mut times = SearchTimes::default();
        let query = timed(&mut times.query, || {
            encoder.submit(&request.query, Role::Query, Priority::Search).wait(cancel)
        })?;

        let parts = parts(&snapshot);
        let mut search = timed(&mut times.index, || {
            Search::new(&parts, &query, buffered_scores(&snapshot, &query), plan)
        });
        let mut readers = snapshot.readers();
        let mut recomputer = Recomputer::new(&encoder, &query);
        if !request.skip_cache {
            recomputer.use_caches(self.shared.cache.as_ref(), snapshot.hubs.as_deref());
        }
        loop {
            for passage in timed(&mut times.index, || search.wanted()) {
                cancel.check()?;
                recomputer.request(timed(&mut times.text, || {
                    readers.of(passage.part).passage(passage.node)
                })?);
            }
            let Some(score) = timed(&mut times.recompute, || recomputer.next_score(cancel))? else {
                break;
            };
            search.resume(score);
        }
        let outcome = search.finish();

        let hits = timed(&mut times.text, || self.hits(&snapshot, &mut readers, &outcome.found))?;
        times.total = start.elapsed();
        let stats = SearchStats {
            recomputed: recomputer.recomputed,
            cache_hits: outcome.exact_scores - recomputer.recomputed,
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

/// Buffered passages still have their embeddings, so they are scored exactly and for free.
fn buffered_scores(snapshot: &Snapshot, query: &[f32]) -> impl Iterator<Item = (Passage, f32)> {
    let runs = snapshot.runs.iter().zip(0..);
    runs.filter_map(|(live, part)| Some((live, live.buffered()?, part))).flat_map(
        move |(live, buffered, part)| {
            let vectors = buffered.batch.vectors.chunks_exact(query.len()).zip(0..);
            let vectors = vectors.filter(|&(_, node)| live.is_live(node));
            vectors.map(move |(vector, node)| (Passage { part, node }, dot(query, vector)))
        },
    )
}
