//! The paper's strategies, which walk the graph on exact scores.
//!
//! Best-first search is two-level search with `alpha` = 1. Each part is walked
//! with queues of its own: in shared ones, a part whose walk got ahead would
//! shut the others out before they had found their best.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use super::Passage;
use super::candidates::Scored;
use super::ledger::Ledger;
use super::walk::entry_points;
use crate::ranking::{Best, Ranked, Shortlist, Visited};

pub struct Traversal<'a> {
    scored: Scored<'a>,
    ef: usize,
    batch_size: usize,
    walks: Vec<PartWalk>,
}

impl<'a> Traversal<'a> {
    pub fn new(mut scored: Scored<'a>, ef: usize, alpha: f32, batch_size: usize) -> Self {
        let parts = 0..scored.parts.len() as u32;
        let walks = parts.map(|part| PartWalk::new(&mut scored, part, ef, alpha)).collect();
        Self { scored, ef, batch_size, walks }
    }

    pub fn wanted(&mut self) -> Vec<Passage> {
        let mut wanted = Vec::new();
        for walk in &mut self.walks {
            walk.fill_batch(&mut self.scored, self.batch_size);
            wanted.append(&mut walk.batch);
        }
        wanted
    }

    pub fn resume(&mut self, passage: Passage, score: f32) {
        let walk = &mut self.walks[passage.part as usize];
        walk.unanswered.remove(&passage);
        walk.beam.offer(score, ());
        walk.frontier.push(Ranked { score, item: passage });
    }

    /// Leaves the best codes without an exact score, which fill the hits after a cap.
    pub fn close(mut self, ledger: &mut Ledger) {
        let mut best = Shortlist::new(self.ef);
        for walk in self.walks.iter_mut().filter(|_| ledger.capped) {
            std::mem::take(&mut walk.spare_entries)
                .into_iter()
                .for_each(|it| walk.see(&mut self.scored, it));
            let seen = walk.trailing.iter().chain(walk.leading.iter().map(|entry| &entry.0));
            let is_open =
                |it: &Passage| !walk.requested.contains(it) || walk.unanswered.contains(it);
            for entry in
                seen.filter(|entry| is_open(&entry.item) && self.scored.is_live(entry.item))
            {
                best.offer(entry.score, entry.item);
            }
        }
        ledger.keep_estimates(&self.scored.candidates(best));
        ledger.codes_scored = self.scored.count;
    }
}

struct PartWalk {
    part: u32,
    alpha: f32,
    visited: Visited,
    /// The approximate queue, cut in two: its best `alpha`, and the others.
    leading: BinaryHeap<Reverse<Ranked<Passage>>>,
    trailing: BinaryHeap<Ranked<Passage>>,
    requested: HashSet<Passage>,
    unanswered: HashSet<Passage>,
    batch: Vec<Passage>,
    /// The exact queue: nodes to expand, and the best `ef` scores.
    frontier: BinaryHeap<Ranked<Passage>>,
    beam: Best<()>,
    spare_entries: Vec<Passage>,
}

impl PartWalk {
    fn new(scored: &mut Scored, part: u32, ef: usize, alpha: f32) -> Self {
        let it = &scored.parts[part as usize];
        let mut walk = Self {
            part,
            alpha,
            visited: Visited::new(it.codes.len()),
            leading: BinaryHeap::new(),
            trailing: BinaryHeap::new(),
            requested: HashSet::new(),
            unanswered: HashSet::new(),
            batch: Vec::new(),
            frontier: BinaryHeap::new(),
            beam: Best::new(ef),
            spare_entries: Vec::new(),
        };
        let mut entries = Shortlist::new(ef);
        match it.graph {
            Some(graph) => entry_points(graph).for_each(|node| {
                entries.offer(scored.estimate(Passage { part, node }), Passage { part, node });
            }),
            None => scored.scan(part, &mut entries),
        }
        // With no edges to follow, the best codes are all there is.
        let starts = if it.graph.is_some() { 1 } else { ef };
        let mut entries = entries.into_sorted().into_iter();
        for entry in entries.by_ref().take(starts) {
            walk.see(scored, entry.item);
            walk.request(scored, entry);
        }
        walk.spare_entries.extend(entries.map(|entry| entry.item));
        walk
    }

    /// Expands nodes until a batch is full, though their order may be a little stale.
    fn fill_batch(&mut self, scored: &mut Scored, batch_size: usize) {
        while self.batch.len() < batch_size {
            if let Some(next) = self.frontier.pop().filter(|next| next.score >= self.beam.floor()) {
                self.expand(scored, next.item.node);
            } else if self.batch.len() >= self.beam.room() || !self.revive(scored) {
                break;
            }
        }
    }

    fn expand(&mut self, scored: &mut Scored, node: u32) {
        let Some(graph) = scored.parts[self.part as usize].graph else { return };
        graph.for_each_neighbour(node, |node| self.see(scored, Passage { part: self.part, node }));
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
            self.promote(scored);
        }
    }

    fn see(&mut self, scored: &mut Scored, passage: Passage) {
        if self.visited.insert(passage.node) {
            self.trailing.push(Ranked { score: scored.estimate(passage), item: passage });
        }
    }

    /// Moves the best of the others among the leading, if there is one.
    fn promote(&mut self, scored: &Scored) -> bool {
        let Some(best) = self.trailing.pop() else { return false };
        self.leading.push(Reverse(best));
        self.request(scored, best);
        true
    }

    fn request(&mut self, scored: &Scored, entry: Ranked<Passage>) {
        if !self.requested.insert(entry.item) {
            return;
        }
        if scored.is_live(entry.item) {
            self.unanswered.insert(entry.item);
            self.batch.push(entry.item);
        } else {
            // A deleted node only routes, for which its code is enough.
            self.frontier.push(entry);
        }
    }

    /// Keeps a walk going, and its batches full, when it runs dry before it has `ef` scores.
    fn revive(&mut self, scored: &mut Scored) -> bool {
        if self.trailing.is_empty() && !scored.parts[self.part as usize].codes.is_empty() {
            // Edges are not all mirrored, but node 0 reaches everything.
            self.see(scored, Passage { part: self.part, node: 0 });
        }
        self.promote(scored)
    }
}
