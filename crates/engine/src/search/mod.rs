//! Drives one search: filter, rank by meaning or words or both, rerank, and read the hits.

mod corpus;
mod hits;
mod keyword;
mod recompute;
mod request;
mod semantic;

use std::ops::Range;
use std::time::{Duration, Instant};

use featherdex_encoder::{Caller, Cancel, Embedding, Encoder, Priority, Role};
use featherdex_index::{Found, dot, spread};

use crate::select::Selected;
use crate::{EngineError, Result};
pub(crate) use corpus::Corpus;
use corpus::Quota;
pub use hits::Hit;
use hits::read_hits;
use keyword::Fusion;
use recompute::Recomputer;
use request::Checked;
pub use request::{Rerank, SearchMode, SearchRequest, SearchStrategy};
use semantic::{Early, Semantic};

/// A long document is stood for by so many of its passages.
const EXAMPLE_PASSAGES: usize = 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct SearchStats {
    pub recomputed: usize,
    pub cache_hits: usize,
    pub codes_scored: u64,
    pub capped: bool,
    pub reranked: usize,
    pub times: SearchTimes,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SearchTimes {
    pub total: Duration,
    pub filter: Duration,
    pub query: Duration,
    pub index: Duration,
    pub text: Duration,
    pub recompute: Duration,
    pub rerank: Duration,
}

#[derive(Clone, Debug, Default)]
pub struct SearchResult {
    pub hits: Vec<Hit>,
    pub stats: SearchStats,
}

/// Is given hits from the codes, before anything is recomputed.
pub type Provisional<'a> = &'a mut dyn FnMut(Vec<Hit>) -> Result<()>;

fn timed<T>(spent: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *spent += start.elapsed();
    result
}

struct Searcher<'a> {
    corpus: &'a Corpus,
    request: &'a SearchRequest,
    checked: &'a Checked,
    cancel: &'a Cancel,
    selection: Vec<Selected<'a>>,
    /// The query, or passages of the document that is searched by.
    texts: Vec<String>,
}

impl Corpus {
    pub fn search(
        &self,
        request: &SearchRequest,
        provisional: Option<Provisional>,
        cancel: &Cancel,
    ) -> Result<SearchResult> {
        let (start, shared) = (Instant::now(), &self.first().shared);
        let checked = request.check(&shared.settings.limits)?;
        if request.mode != SearchMode::Semantic {
            keyword::check_keywords(self)?;
        }
        let reranker =
            request.rerank.as_ref().map(|it| shared.reranker(&it.model, cancel)).transpose()?;
        let mut filter_time = Duration::ZERO;
        let select = |live| Selected::by(checked.filter.as_ref(), live, shared, cancel);
        let selection = timed(&mut filter_time, || {
            self.snapshot.runs.iter().map(select).collect::<Result<_>>()
        })?;
        let mut searcher = Searcher {
            corpus: self,
            request,
            checked: &checked,
            cancel,
            selection,
            texts: Vec::new(),
        };
        match &request.similar_to {
            Some(id) => searcher.take_example(self.find(id)?)?,
            None => searcher.texts.push(request.query.clone()),
        }

        let mut early = provisional.map(|send| {
            |found: Vec<Found>| {
                send(read_hits(
                    self,
                    &found[..found.len().min(checked.k)],
                    checked.context,
                    cancel,
                )?)
            }
        });
        let (mut found, mut stats) = searcher.rank(early.as_mut().map(|it| it as Early))?;
        if let Some(reranker) = reranker {
            stats.reranked = found.len();
            timed(&mut stats.times.rerank, || searcher.rerank(&reranker, &mut found))?;
        }
        found.truncate(checked.k);
        found.retain(|it| request.min_score.is_none_or(|least| f64::from(it.score) >= least));
        let hits =
            timed(&mut stats.times.text, || read_hits(self, &found, checked.context, cancel))?;
        (stats.times.filter, stats.times.total) = (filter_time, start.elapsed());
        Ok(SearchResult { hits, stats })
    }
}

impl Searcher<'_> {
    /// The document stands for the query, and is no hit itself.
    fn take_example(&mut self, (run, passages): (u32, Range<u32>)) -> Result<()> {
        let mut reader = self.corpus.snapshot.runs[run as usize].reader();
        let longest = self.corpus.first().shared.settings.limits.query_bytes;
        for at in spread(passages.len(), EXAMPLE_PASSAGES) {
            let text = reader.passage(passages.start + at as u32)?;
            self.texts.push(text[..text.floor_char_boundary(longest)].to_owned());
        }
        self.selection[run as usize].remove(passages);
        Ok(())
    }

    fn rank(&self, early: Option<Early>) -> Result<(Vec<Found>, SearchStats)> {
        let Self { corpus, request, checked, cancel, selection, .. } = self;
        let (snapshot, per_document, words) =
            (&*corpus.snapshot, request.max_per_document, self.texts.join(" "));
        let mut stats = SearchStats::default();
        if request.mode == SearchMode::Keyword {
            let ranking =
                timed(&mut stats.times.index, || keyword::ranking(snapshot, selection, &words))?;
            return Ok((
                Quota::new(snapshot, per_document).top(ranking, checked.candidates),
                stats,
            ));
        }
        let encoder = corpus.first().encoder_for_call(snapshot, cancel)?;
        if selection.iter().all(|selected| selected.passages == 0) {
            return Ok((Vec::new(), stats));
        }
        let (mut caller, plan) =
            (encoder.caller(Priority::Search)?, request.plan(checked, &encoder));
        let query = timed(&mut stats.times.query, || self.embed_query(&mut caller))?;
        let mut recomputer = Recomputer::new(caller, query, snapshot.readers());
        if !request.skip_cache {
            recomputer.use_caches(corpus.first().shared.cache.as_ref(), snapshot.hubs.as_deref());
        }
        let mut semantic = Semantic::new(snapshot, recomputer, per_document, cancel);
        semantic.score_buffer(selection, plan.k)?;
        let found = match request.mode {
            SearchMode::Hybrid => {
                let fusion = Fusion {
                    snapshot,
                    selection,
                    per_document,
                    keyword_weight: checked.keyword_weight,
                };
                fusion.best(&words, &mut semantic, plan, early)?
            }
            _ => semantic.best(selection, plan, early)?,
        };
        let (query_time, mut stats) = (stats.times.query, semantic.finish());
        stats.times.query = query_time;
        Ok((found, stats))
    }

    /// For a document, the mean of its passages.
    fn embed_query(&self, caller: &mut Caller) -> Result<Embedding> {
        if self.request.similar_to.is_none() {
            return Ok(caller.embed(&self.request.query, Role::Query, self.cancel)?);
        }
        let vectors =
            caller.embed_passages(self.texts.iter().map(Ok::<_, EngineError>), self.cancel)?;
        let dimension = caller.encoder.info().dimension;
        let sum: Vec<f32> =
            (0..dimension).map(|at| vectors.iter().skip(at).step_by(dimension).sum()).collect();
        let length = dot(&sum, &sum).sqrt().max(f32::MIN_POSITIVE);
        Ok(sum.iter().map(|value| value / length).collect())
    }

    fn rerank(&self, reranker: &Encoder, found: &mut [Found]) -> Result<()> {
        let (mut caller, mut readers) =
            (reranker.caller(Priority::Search)?, self.corpus.snapshot.readers());
        let pairs = found.iter().map(|Found { passage, .. }| {
            Ok(reranker.pair(&self.texts[0], readers.of(passage.part).passage(passage.node)?))
        });
        let tickets = caller.submit(pairs.collect::<Result<_>>()?);
        for (found, ticket) in found.iter_mut().zip(tickets) {
            (found.score, found.estimated) = (ticket.wait(self.cancel)?[0], false);
        }
        found.sort_by(|a, b| b.score.total_cmp(&a.score));
        Ok(())
    }
}
