//! The wide walk on codes: always expand the best node seen, until little new turns up.

use crate::kernel::prefetch;
use crate::ranking::{Ranked, Visited};
use crate::{Graph, Part, Scorer, spread};

/// Nodes, spread over the locality order, that a walk starts from. Node 0 is
/// among them, and it reaches every node.
const ENTRY_POINTS: usize = 256;
/// Expanding several nodes together lets their memory loads overlap.
const EXPANDED_TOGETHER: usize = 8;
/// Scores this close are expanded in any order, which makes the queue constant-time.
const BUCKETS: usize = 4096;
const NONE: u32 = u32::MAX;

pub fn entry_points(graph: Graph) -> impl Iterator<Item = u32> {
    spread(graph.nodes(), ENTRY_POINTS).map(|node| node as u32)
}

struct Seen {
    node: u32,
    score: f32,
    is_live: bool,
    /// Dead nodes and copies of one text are free, so they cannot use up the walk.
    counts: bool,
    next_in_bucket: u32,
}

pub struct Walk<'a> {
    part: &'a Part<'a>,
    graph: Graph<'a>,
    scorer: &'a Scorer,
    visited: Visited,
    /// In the order found.
    seen: Vec<Seen>,
    buckets: Vec<u32>,
    top_bucket: usize,
    expanded: usize,
}

impl<'a> Walk<'a> {
    pub fn new(part: &'a Part<'a>, graph: Graph<'a>, scorer: &'a Scorer) -> Self {
        let mut walk = Self {
            part,
            graph,
            scorer,
            visited: Visited::new(graph.nodes()),
            seen: Vec::new(),
            buckets: vec![NONE; BUCKETS],
            top_bucket: 0,
            expanded: 0,
        };
        for node in entry_points(graph) {
            walk.visited.insert(node);
            walk.score(node, f32::NAN);
        }
        walk
    }

    pub fn codes_scored(&self) -> usize {
        self.seen.len()
    }

    /// The live nodes seen.
    pub fn found(&self) -> impl Iterator<Item = (u32, f32)> {
        self.seen.iter().filter(|seen| seen.is_live).map(|seen| (seen.node, seen.score))
    }

    /// Goes on until `width` nodes have been expanded in all, or none is left.
    pub fn widen_to(&mut self, width: usize) {
        let mut fresh = Vec::new();
        while self.expanded < width {
            let mut any = false;
            // Early on each step changes the best node, so take them singly.
            for _ in 0..(self.expanded / 8).clamp(1, EXPANDED_TOGETHER) {
                let Some(at) = self.pop() else { break };
                let Seen { node, score, counts, .. } = self.seen[at];
                any = true;
                self.expanded += usize::from(counts);
                self.graph.for_each_neighbour(node, |neighbour| {
                    if self.visited.insert(neighbour) {
                        prefetch(self.part.codes.get(neighbour));
                        fresh.push((neighbour, score));
                    }
                });
            }
            if !any {
                return;
            }
            fresh.drain(..).for_each(|(node, parent_score)| self.score(node, parent_score));
        }
    }

    /// How many of the best `count` nodes turned up after the first `earlier` codes.
    pub fn newcomers(&self, count: usize, earlier: usize) -> usize {
        let mut best = crate::ranking::Shortlist::new(count);
        for (at, seen) in self.seen.iter().enumerate().filter(|(_, seen)| seen.counts) {
            best.offer(seen.score, at);
        }
        best.into_sorted().iter().filter(|Ranked { item, .. }| *item >= earlier).count()
    }

    #[inline]
    fn score(&mut self, node: u32, parent_score: f32) {
        let score = self.scorer.score(self.part.codes.get(node));
        let is_live = self.part.has_live(node);
        let bucket = (((score + 1.0) * (BUCKETS / 2) as f32) as usize).min(BUCKETS - 1);
        let next_in_bucket = std::mem::replace(&mut self.buckets[bucket], self.seen.len() as u32);
        self.top_bucket = self.top_bucket.max(bucket);
        let counts = is_live && score != parent_score;
        self.seen.push(Seen { node, score, is_live, counts, next_in_bucket });
    }

    fn pop(&mut self) -> Option<usize> {
        while self.buckets[self.top_bucket] == NONE {
            self.top_bucket = self.top_bucket.checked_sub(1)?;
        }
        let at = self.buckets[self.top_bucket] as usize;
        self.buckets[self.top_bucket] = self.seen[at].next_in_bucket;
        Some(at)
    }
}
