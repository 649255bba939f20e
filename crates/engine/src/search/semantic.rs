//! Finds the nearest passages: feeds the index's state machine with exact scores.

use std::collections::HashSet;

use featherdex_encoder::{Cancel, Weights};
use featherdex_index::{Found, Part, Passage, Search, SearchPlan, dot};

use super::corpus::Quota;
use super::recompute::Recomputer;
use super::{SearchStats, timed};
use crate::Result;
use crate::select::Selected;
use crate::snapshot::Snapshot;

/// Other weights move a score by about 0.01, so a few more than k cover the true best.
const STALE_MARGIN: usize = 10;

/// With this many fetched beyond those wanted, most searches need no second round trip.
const FIRST_AHEAD: usize = 16;

/// The search asks for a few passages at a time, and a round trip for each few would be slow.
struct Ahead {
    fetched: HashSet<Passage>,
    count: usize,
}

impl Ahead {
    /// With ids and metadata, since some of them will be hits.
    fn fetch(&mut self, snapshot: &Snapshot, search: &Search, wanted: &[Passage]) -> Result<()> {
        if !snapshot.is_remote() || wanted.iter().all(|it| self.fetched.contains(it)) {
            return Ok(());
        }
        let upcoming = search.upcoming(self.count);
        self.count = self.count.saturating_mul(if upcoming.is_empty() { 1 } else { 4 });
        let new = wanted.iter().chain(&upcoming).filter(|&&it| self.fetched.insert(it));
        snapshot.prefetch(new.map(|it| (it.part, it.node..it.node + 1)), true)
    }
}

/// Is told the best by their codes, before anything is recomputed.
pub type Early<'a> = &'a mut dyn FnMut(Vec<Found>) -> Result<()>;

pub struct Semantic<'a> {
    snapshot: &'a Snapshot,
    recomputer: Recomputer<'a>,
    cancel: &'a Cancel,
    per_document: Option<usize>,
    /// The buffer's exact scores.
    known: Vec<(Passage, f32)>,
    stats: SearchStats,
}

impl<'a> Semantic<'a> {
    pub fn new(
        snapshot: &'a Snapshot,
        recomputer: Recomputer<'a>,
        per_document: Option<usize>,
        cancel: &'a Cancel,
    ) -> Self {
        Self {
            snapshot,
            recomputer,
            cancel,
            per_document,
            known: Vec::new(),
            stats: SearchStats::default(),
        }
    }

    /// Buffered passages still have their embeddings, so they are scored for free.
    pub fn score_buffer(&mut self, selection: &[Selected], k: usize) -> Result<()> {
        let (query, mut stale) = (self.recomputer.query(), Vec::new());
        let is_int8 = self.recomputer.weights() == Some(Weights::Int8);
        for ((live, selected), part) in self.snapshot.runs.iter().zip(selection).zip(0..) {
            let Some(buffered) = live.buffered() else { continue };
            let vectors = buffered
                .batch
                .vectors
                .chunks_exact(query.len())
                .zip(0..)
                .filter(|&(_, node)| selected.has(node));
            let scores =
                vectors.map(|(vector, node)| (Passage { part, node }, dot(&query, vector)));
            if buffered.batch.int8_weights == is_int8 {
                self.known.extend(scores)
            } else {
                stale.extend(scores)
            }
        }
        // Writes from before a change of weights only estimate the scores that count now.
        // They are recomputed even past a cap, having no codes that could stand in.
        stale.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        let stale: Vec<Passage> = stale.iter().take(2 * k + STALE_MARGIN).map(|it| it.0).collect();
        let scores = self.exact(&stale)?;
        self.known.extend(stale.into_iter().zip(scores));
        Ok(())
    }

    pub fn exact(&mut self, passages: &[Passage]) -> Result<Vec<f32>> {
        self.recomputer.request(passages.iter().copied());
        std::iter::from_fn(|| {
            self.recomputer.next_score(&mut self.stats.times, self.cancel).transpose()
        })
        .collect()
    }

    /// With a limit for each document, it searches again without the documents that are full.
    pub fn best(
        &mut self,
        selection: &[Selected],
        plan: SearchPlan,
        early: Option<Early>,
    ) -> Result<Vec<Found>> {
        let (mut found, mut quota) = (Vec::new(), Quota::new(self.snapshot, self.per_document));
        let (mut round, mut left) = (self.search(selection, plan, early)?, None);
        loop {
            let (before, count) = (found.len(), round.len());
            found.extend(round.into_iter().filter(|it| quota.admits(it.passage)));
            if found.len() - before == count {
                found.sort_by(|a, b| b.score.total_cmp(&a.score));
                return Ok(found);
            }
            let left: &mut Vec<Selected> = left.get_or_insert_with(|| selection.to_vec());
            let taken = found[before..]
                .iter()
                .map(|it| (it.passage.part, it.passage.node..it.passage.node + 1));
            taken
                .chain(quota.full())
                .for_each(|(run, passages)| left[run as usize].remove(passages));
            round = self.search(left, SearchPlan { k: plan.k - found.len(), ..plan }, None)?;
        }
    }

    fn search(
        &mut self,
        selection: &[Selected],
        mut plan: SearchPlan,
        early: Option<Early>,
    ) -> Result<Vec<Found>> {
        // A part's number is its run's, since segments come first.
        let parts = self.snapshot.segments().zip(selection).map(|((_, indexed), selected)| Part {
            codes: indexed.codes(),
            graph: indexed.graph(),
            is_live: Box::new(|node| selected.has(node)),
            live: selected.passages,
        });
        let (parts, query): (Vec<Part>, _) = (parts.collect(), self.recomputer.query());
        let known =
            self.known.iter().copied().filter(|(it, _)| selection[it.part as usize].has(it.node));
        plan.max_recomputes = plan.max_recomputes.saturating_sub(self.recomputer.needed());
        let times = &mut self.stats.times;
        let mut search = timed(&mut times.index, || Search::new(&parts, &query, known, plan));
        if let Some(early) = early {
            early(Quota::new(self.snapshot, self.per_document).top(search.provisional(), plan.k))?;
        }
        let mut ahead = Ahead { fetched: HashSet::new(), count: FIRST_AHEAD + 2 * plan.k };
        loop {
            let wanted = timed(&mut times.index, || search.wanted());
            timed(&mut times.text, || ahead.fetch(self.snapshot, &search, &wanted))?;
            self.recomputer.request(wanted);
            let Some(score) = self.recomputer.next_score(times, self.cancel)? else { break };
            search.resume(score);
        }
        let outcome = search.finish();
        self.stats.codes_scored += outcome.codes_scored;
        self.stats.capped |= outcome.capped;
        Ok(outcome.found)
    }

    /// Also gives up its place at the workers.
    pub fn finish(self) -> SearchStats {
        let recomputed = self.recomputer.recomputed;
        SearchStats { recomputed, cache_hits: self.recomputer.needed() - recomputed, ..self.stats }
    }
}
