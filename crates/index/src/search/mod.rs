//! A search as a state machine: it names passages, and is resumed with their exact scores.
//!
//! Scores come back in the order they were asked for, so the outcome does not
//! depend on which worker finishes first.

mod adaptive;
mod candidates;
mod ledger;
#[cfg(test)]
mod tests;
mod traversal;
mod walk;

use std::collections::VecDeque;

use adaptive::Adaptive;
use candidates::{Reach, Scored};
use ledger::Ledger;
use traversal::Traversal;

use crate::{Codes, Graph};

/// One indexed run of passages.
pub struct Part<'a> {
    pub codes: Codes<'a>,
    pub graph: Option<Graph<'a>>,
    /// Whether a node may be returned. The others still route.
    pub is_live: Box<dyn Fn(u32) -> bool + 'a>,
    /// How many nodes are live.
    pub live: usize,
}

impl Part<'_> {
    #[inline]
    fn has_live(&self, node: u32) -> bool {
        self.live == self.codes.len() || (self.is_live)(node)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Passage {
    pub part: u32,
    pub node: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// Ranks by codes, then recomputes until the expected recall reaches the target.
    Adaptive {
        target_recall: f32,
        ef: Option<usize>,
    },
    /// The paper's search: only the best `alpha` of the nodes seen are recomputed.
    TwoLevel {
        ef: usize,
        alpha: f32,
        batch_size: usize,
    },
    BestFirst {
        ef: usize,
        batch_size: usize,
    },
    CodesOnly {
        ef: Option<usize>,
    },
    Exhaustive,
}

#[derive(Clone, Copy, Debug)]
pub struct SearchPlan {
    pub k: usize,
    pub strategy: Strategy,
    pub max_recomputes: usize,
    /// How many passages can be recomputed at once.
    pub parallelism: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Found {
    pub passage: Passage,
    pub score: f32,
    /// The score comes from the code.
    pub estimated: bool,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    /// Best first.
    pub found: Vec<Found>,
    pub exact_scores: usize,
    pub codes_scored: u64,
    pub capped: bool,
}

pub struct Search<'a> {
    ledger: Ledger,
    state: State<'a>,
    pending: VecDeque<Passage>,
}

enum State<'a> {
    Adaptive(Adaptive),
    Traversal(Box<Traversal<'a>>),
    Listed { passages: Box<dyn Iterator<Item = Passage> + 'a>, window: usize },
}

impl<'a> Search<'a> {
    /// `known` are passages outside `parts` whose exact scores the caller has.
    pub fn new(
        parts: &'a [Part<'a>],
        query: &[f32],
        known: impl IntoIterator<Item = (Passage, f32)>,
        plan: SearchPlan,
    ) -> Self {
        let mut ledger = Ledger::new(plan, known);
        let mut scored = Scored::new(parts, query);
        let listed = |passages| State::Listed { passages, window: plan.parallelism * 4 };
        let state = match plan.strategy {
            Strategy::Adaptive { target_recall, ef } => {
                let candidates =
                    scored.best(Reach { k: plan.k, target_recall, ef }, adaptive::depth(plan.k));
                ledger.keep_estimates(&candidates);
                State::Adaptive(Adaptive::new(candidates, target_recall, plan))
            }
            Strategy::CodesOnly { ef } => {
                ledger.keep_estimates(
                    &scored.best(Reach { k: plan.k, target_recall: 0.95, ef }, plan.k),
                );
                listed(Box::new(std::iter::empty()))
            }
            Strategy::Exhaustive
                if parts.iter().map(|p| p.live).sum::<usize>() > plan.max_recomputes =>
            {
                // The cap will bite, so it is spent on the most promising.
                let everything = Reach { k: plan.k, target_recall: 1.0, ef: None };
                let candidates = scored.best(everything, plan.k.max(plan.max_recomputes + 1));
                ledger.keep_estimates(&candidates);
                listed(Box::new(candidates.into_iter().map(|candidate| candidate.passage)))
            }
            Strategy::Exhaustive => {
                listed(Box::new(parts.iter().zip(0..).flat_map(|(it, part)| {
                    let live = (0..it.codes.len() as u32).filter(|&node| it.has_live(node));
                    live.map(move |node| Passage { part, node })
                })))
            }
            Strategy::TwoLevel { ef, alpha, batch_size } => {
                let traversal = Traversal::new(scored, ef.max(plan.k), alpha, batch_size);
                return Self::with(ledger, State::Traversal(Box::new(traversal)));
            }
            Strategy::BestFirst { ef, batch_size } => {
                let traversal = Traversal::new(scored, ef.max(plan.k), 1.0, batch_size);
                return Self::with(ledger, State::Traversal(Box::new(traversal)));
            }
        };
        ledger.codes_scored = scored.count;
        Self::with(ledger, state)
    }

    fn with(ledger: Ledger, state: State<'a>) -> Self {
        Self { ledger, state, pending: VecDeque::new() }
    }

    /// Further passages to score. Ask after every [`Self::resume`]; the search is
    /// over when this is empty and every score has been given.
    pub fn wanted(&mut self) -> Vec<Passage> {
        if self.ledger.capped {
            return Vec::new();
        }
        let pending = self.pending.len();
        let mut wanted = match &mut self.state {
            State::Adaptive(adaptive) => adaptive.wanted(&self.ledger, pending),
            State::Traversal(traversal) if pending == 0 => traversal.wanted(),
            State::Traversal(_) => Vec::new(),
            State::Listed { passages, window } => {
                passages.take(window.saturating_sub(pending)).collect()
            }
        };
        wanted.truncate(self.ledger.grant(wanted.len()));
        self.pending.extend(&wanted);
        wanted
    }

    /// Gives the exact score of the oldest passage that is still owed.
    pub fn resume(&mut self, score: f32) {
        let Some(passage) = self.pending.pop_front() else { return };
        self.ledger.record(passage, score);
        match &mut self.state {
            State::Adaptive(adaptive) => adaptive.resume(score),
            State::Traversal(traversal) => traversal.resume(passage, score),
            State::Listed { .. } => {}
        }
    }

    /// Up to `count` passages that it may want next, the likeliest first.
    pub fn upcoming(&self, count: usize) -> Vec<Passage> {
        match &self.state {
            State::Adaptive(adaptive) => adaptive.unasked().take(count).collect(),
            _ => Vec::new(),
        }
    }

    /// The best so far, by their codes where there is no exact score yet.
    pub fn provisional(&self) -> Vec<Found> {
        self.ledger.provisional()
    }

    pub fn finish(mut self) -> Outcome {
        if let State::Traversal(traversal) = self.state {
            traversal.close(&mut self.ledger);
        }
        self.ledger.into_outcome()
    }

    /// Runs to the end with scores that are at hand.
    pub fn run(mut self, mut score: impl FnMut(Passage) -> f32) -> Outcome {
        loop {
            self.wanted();
            let Some(&passage) = self.pending.front() else { return self.finish() };
            self.resume(score(passage));
        }
    }
}
