//! The paper's strategies, which walk the graph on exact scores.
//!
//! Best-first search is two-level search with `alpha` = 1.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use super::Passage;
use super::candidates::Scored;
use super::ledger::Ledger;
use super::walk::entry_points;
use crate::ranking::{Best, Ranked, Shortlist, Visited};

pub struct Traversal<'a> {
    scored: Scored<'a>,
    alpha: f32,
    batch_size: usize,
    visited: Vec<Visited>,
    /// The approximate queue, cut in two: its best `alpha`, and the others.
    leading: BinaryHeap<Reverse<Ranked<Passage>>>,
    trailing: BinaryHeap<Ranked<Passage>>,
    requested: HashSet<Passage>,
    batch: Vec<Passage>,
    /// The exact queue: nodes to expand, and the best `ef` scores.
    frontier: BinaryHeap<Ranked<Passage>>,
    beam: Best<()>,
    seen: Shortlist<Passage>,
    /// Entry points not taken. They fill the hits when a cap ends the walk at once.
    spare_entries: Vec<Ranked<Passage>>,
    answered: Vec<Passage>,
}

impl<'a> Traversal<'a> {
    pub fn new(scored: Scored<'a>, ef: usize, alpha: f32, batch_size: usize) -> Self {
        let parts = scored.parts;
        let mut traversal = Self {
            visited: parts.iter().map(|part| Visited::new(part.codes.len())).collect(),
            scored,
            alpha,
            batch_size,
            leading: BinaryHeap::new(),
            trailing: BinaryHeap::new(),
            requested: HashSet::new(),
            batch: Vec::new(),
            frontier: BinaryHeap::new(),
            beam: Best::new(ef),
            seen: Shortlist::new(ef),
            spare_entries: Vec::new(),
            answered: Vec::new(),
        };
        for (it, part) in parts.iter().zip(0..) {
            let mut entries = Shortlist::new(ef);
            match it.graph {
                Some(graph) => entry_points(graph).for_each(|node| {
                    let passage = Passage { part, node };
                    entries.offer(traversal.scored.estimate(passage), passage);
                }),
                None => traversal.scored.scan(part, &mut entries),
            }
            // With no edges to follow, the best codes are all there is.
            let starts = if it.graph.is_some() { 1 } else { ef };
            for (rank, entry) in entries.into_sorted().into_iter().enumerate() {
                if rank < starts {
                    traversal.see(entry.item);
                    traversal.request(entry);
                } else {
                    traversal.spare_entries.push(entry);
                }
            }
        }
        traversal
    }

    /// Expands nodes until a batch is full, though their order may be a little stale.
    pub fn wanted(&mut self) -> Vec<Passage> {
        while self.batch.len() < self.batch_size {
            if let Some(next) = self.frontier.pop().filter(|next| next.score >= self.beam.floor()) {
                self.expand(next.item);
            } else if !self.batch.is_empty() || self.beam.is_full() || !self.revive() {
                break;
            }
        }
        std::mem::take(&mut self.batch)
    }

    pub fn resume(&mut self, passage: Passage, score: f32) {
        self.answered.push(passage);
        self.beam.offer(score, ());
        self.frontier.push(Ranked { score, item: passage });
    }

    pub fn close(mut self, ledger: &mut Ledger) {
        std::mem::take(&mut self.spare_entries).iter().for_each(|entry| self.see(entry.item));
        let answered: HashSet<Passage> = self.answered.into_iter().collect();
        let mut unanswered = self.scored.candidates(self.seen);
        unanswered.retain(|candidate| !answered.contains(&candidate.passage));
        ledger.keep_estimates(&unanswered);
        ledger.codes_scored = self.scored.count;
    }

    fn expand(&mut self, Passage { part, node }: Passage) {
        let Some(graph) = self.scored.parts[part as usize].graph else { return };
        graph.for_each_neighbour(node, |node| self.see(Passage { part, node }));
        let share =
            ((self.leading.len() + self.trailing.len()) as f32 * self.alpha).ceil() as usize;
        while let Some(&best) = self.trailing.peek() {
            if self.leading.len() >= share {
                let Some(Reverse(worst)) = self.leading.peek().filter(|worst| worst.0 < best)
                else {
                    break;
                };
                self.trailing.push(*worst);
                self.leading.pop();
            }
            self.trailing.pop();
            self.leading.push(Reverse(best));
            self.request(best);
        }
    }

    fn see(&mut self, passage: Passage) {
        if self.visited[passage.part as usize].insert(passage.node) {
            let score = self.scored.estimate(passage);
            self.trailing.push(Ranked { score, item: passage });
            if self.scored.is_live(passage) {
                self.seen.offer(score, passage);
            }
        }
    }

    fn request(&mut self, entry: Ranked<Passage>) {
        if !self.requested.insert(entry.item) {
            return;
        }
        if self.scored.is_live(entry.item) {
            self.batch.push(entry.item);
        } else {
            // A deleted node only routes, for which its code is enough.
            self.frontier.push(entry);
        }
    }

    /// Keeps a walk going that ran dry before it had `ef` scores.
    fn revive(&mut self) -> bool {
        if let Some(best) = self.trailing.pop() {
            self.leading.push(Reverse(best));
            self.request(best);
            return true;
        }
        // Edges are not all mirrored, but node 0 reaches everything.
        for part in 0..self.scored.parts.len() as u32 {
            if !self.scored.parts[part as usize].codes.is_empty() {
                self.see(Passage { part, node: 0 });
            }
        }
        !self.trailing.is_empty()
    }
}
