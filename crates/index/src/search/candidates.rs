//! Finds the passages with the best codes, by walking each graph or scanning.

use std::sync::Arc;

use super::walk::Walk;
use super::{Part, Passage};
use crate::ranking::{Ranked, Shortlist};
use crate::{Graph, Scorer};

/// The share of the misses that a target allows which the walk may cause.
pub const WALK_SHARE: f32 = 0.3;
/// Scoring a code on a walk costs about this many in a scan.
const WALK_COST: f32 = 3.5;
/// The width for a target of 0.95, k = 3 and 100,000 nodes of degree 8.
const USUAL_WIDTH: f32 = 1400.0;
/// The best codes whose settling shows that a walk has gone far enough.
const WATCHED: usize = 32;

#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub passage: Passage,
    pub estimate: f32,
    pub deviation: f32,
}

/// How thoroughly to look.
#[derive(Clone, Copy)]
pub struct Reach {
    pub k: usize,
    pub target_recall: f32,
    pub ef: Option<usize>,
}

impl Reach {
    /// A first guess at the width, from how misses fall on pruned graphs over real text.
    fn width(self, graph: Graph) -> f32 {
        let strictness = (0.05 / (1.0 - self.target_recall)).powf(1.2);
        // Small graphs are kept wider than they need, since their walks cost little.
        let size = graph.nodes() as f32 / 1e5;
        let size = size.powf(0.5).max(size.powf(0.3));
        let depth = (self.k as f32 / 3.0).powf(0.25);
        let sparseness = (8.0 / graph.mean_degree()).powf(1.2);
        (USUAL_WIDTH * strictness * size * depth * sparseness).max(4.0 * self.k as f32).max(64.0)
    }

    /// `None` where scanning the live codes is cheaper.
    fn walk<'a>(self, part: &'a Part, scorer: &'a Scorer, scored: &mut u64) -> Option<Walk<'a>> {
        let graph = part.graph?;
        let dilution = graph.nodes() as f32 / part.live.max(1) as f32;
        let codes_per_step = graph.mean_degree() * 0.55 * dilution;
        let pays = |steps: f32| steps * codes_per_step * WALK_COST < part.live as f32;
        let mut width = self.width(graph);
        if self.ef.is_none() && !pays(width) {
            return None;
        }
        let mut walk = Walk::new(part, graph, scorer);
        if let Some(ef) = self.ef {
            walk.widen_to(ef.max(self.k));
            *scored += walk.codes_scored() as u64;
            return Some(walk);
        }
        // Doubling the width finds about as many as are then still missing. That
        // is what carries the target over to data on which the guess is too low.
        let watched = WATCHED.max(self.k);
        let tolerated = watched as f32 * (1.0 - self.target_recall);
        walk.widen_to(width as usize / 2);
        let settled = loop {
            let earlier = walk.codes_scored();
            walk.widen_to(width as usize);
            if walk.newcomers(watched, earlier) as f32 <= tolerated {
                break true;
            } else if !pays(width) {
                break false;
            }
            width *= 2.0;
        };
        *scored += walk.codes_scored() as u64;
        settled.then_some(walk)
    }
}

/// One query's view of all parts.
pub struct Scored<'a> {
    pub parts: &'a [Part<'a>],
    scorers: Vec<Arc<Scorer>>,
    /// Codes scored so far.
    pub count: u64,
}

impl<'a> Scored<'a> {
    pub fn new(parts: &'a [Part<'a>], query: &[f32]) -> Self {
        let mut scorers: Vec<Arc<Scorer>> = Vec::with_capacity(parts.len());
        for part in parts {
            let same_codebook =
                |other: &Part| std::ptr::eq(other.codes.codebook, part.codes.codebook);
            let shared = parts.iter().zip(&scorers).find(|(other, _)| same_codebook(other));
            let scorer = shared.map(|(_, scorer)| scorer.clone());
            scorers
                .push(scorer.unwrap_or_else(|| Arc::new(Scorer::new(part.codes.codebook, query))));
        }
        Self { parts, scorers, count: 0 }
    }

    pub fn estimate(&mut self, Passage { part, node }: Passage) -> f32 {
        self.count += 1;
        self.scorers[part as usize].score(self.parts[part as usize].codes.get(node))
    }

    pub fn is_live(&self, passage: Passage) -> bool {
        self.parts[passage.part as usize].has_live(passage.node)
    }

    /// The best `count` live passages of all parts together, best first.
    pub fn best(&mut self, reach: Reach, count: usize) -> Vec<Candidate> {
        let mut best = Shortlist::new(count);
        for (it, part) in self.parts.iter().zip(0..) {
            match reach.walk(it, &self.scorers[part as usize], &mut self.count) {
                Some(walk) => {
                    walk.found().for_each(|(node, score)| best.offer(score, Passage { part, node }))
                }
                None => self.scan(part, &mut best),
            }
        }
        self.candidates(best)
    }

    pub fn candidates(&self, best: Shortlist<Passage>) -> Vec<Candidate> {
        let candidate = |Ranked { score, item }: Ranked<Passage>| {
            let code = self.parts[item.part as usize].codes.get(item.node);
            let deviation = self.scorers[item.part as usize].deviation(code);
            Candidate { passage: item, estimate: score, deviation }
        };
        best.into_sorted().into_iter().map(candidate).collect()
    }

    pub fn scan(&mut self, part: u32, best: &mut Shortlist<Passage>) {
        let (it, scorer) = (&self.parts[part as usize], &self.scorers[part as usize]);
        for node in (0..it.codes.len() as u32).filter(|&node| it.has_live(node)) {
            best.offer(scorer.score(it.codes.get(node)), Passage { part, node });
        }
        self.count += it.live as u64;
    }
}
