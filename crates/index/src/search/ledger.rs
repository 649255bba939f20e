//! What every strategy keeps: the best exact scores, and the cap on recomputes.

use super::candidates::Candidate;
use super::{Found, Outcome, Passage, SearchPlan, Strategy};
use crate::ranking::Best;

pub struct Ledger {
    k: usize,
    allowance: usize,
    codes_only: bool,
    pub exact: Best<Passage>,
    /// The best k by code, to stand in while there are fewer than k exact scores.
    estimates: Vec<(Passage, f32)>,
    exact_scores: usize,
    pub codes_scored: u64,
    pub capped: bool,
}

impl Ledger {
    pub fn new(plan: SearchPlan, known: impl IntoIterator<Item = (Passage, f32)>) -> Self {
        let mut exact = Best::new(plan.k);
        known.into_iter().for_each(|(passage, score)| exact.offer(score, passage));
        Self {
            k: plan.k,
            allowance: plan.max_recomputes,
            codes_only: matches!(plan.strategy, Strategy::CodesOnly { .. }),
            exact,
            estimates: Vec::new(),
            exact_scores: 0,
            codes_scored: 0,
            capped: false,
        }
    }

    /// `candidates` come best first.
    pub fn keep_estimates(&mut self, candidates: &[Candidate]) {
        self.estimates = candidates.iter().take(self.k).map(|c| (c.passage, c.estimate)).collect();
    }

    /// How many of `wanted` more recomputes the cap allows.
    pub fn grant(&mut self, wanted: usize) -> usize {
        self.capped |= wanted > self.allowance;
        let granted = wanted.min(self.allowance);
        self.allowance -= granted;
        granted
    }

    pub fn record(&mut self, passage: Passage, score: f32) {
        self.exact_scores += 1;
        self.exact.offer(score, passage);
        self.estimates.retain(|entry| entry.0 != passage);
    }

    pub fn provisional(&self) -> Vec<Found> {
        let exact =
            self.exact.clone().into_sorted().into_iter().map(|hit| (hit.item, hit.score, false));
        let estimates = self.estimates.iter().map(|&(passage, score)| (passage, score, true));
        let found = exact.chain(estimates).map(|(passage, score, estimated)| Found {
            passage,
            score,
            estimated,
        });
        let mut found: Vec<Found> = found.collect();
        found.sort_by(|a, b| b.score.total_cmp(&a.score));
        found.truncate(self.k);
        found
    }

    pub fn into_outcome(self) -> Outcome {
        let exact = self.exact.into_sorted().into_iter();
        let mut found: Vec<Found> = exact
            .map(|hit| Found { passage: hit.item, score: hit.score, estimated: false })
            .collect();
        if self.codes_only || self.capped {
            let estimates =
                self.estimates.into_iter().take(self.k.saturating_sub(self.exact_scores));
            found.extend(estimates.map(|(passage, score)| Found {
                passage,
                score,
                estimated: true,
            }));
            found.sort_by(|a, b| b.score.total_cmp(&a.score));
            found.truncate(self.k);
        }
        Outcome {
            found,
            exact_scores: self.exact_scores,
            codes_scored: self.codes_scored,
            capped: self.capped,
        }
    }
}
