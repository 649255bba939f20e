//! The default strategy: recompute until few enough of the true top k are expected to be missing.
//!
//! Each candidate's exact score is modelled as normal around its code's
//! estimate. That gives the chance that it belongs in the top k, and the sum
//! of those chances over the candidates not recomputed is the expected loss.

use super::candidates::{Candidate, WALK_SHARE};
use super::ledger::Ledger;
use super::{Passage, SearchPlan};

/// Candidates further below the top k than this, in deviations, are dropped.
const HOPELESS: f32 = 5.5;
/// Real errors have slightly heavier tails than a normal distribution.
const CAUTION: f32 = 1.05;
/// The correction for luck is itself a noisy estimate, so only part is applied.
const LUCK_WEIGHT: f32 = 0.6;
const MAX_LUCK: f32 = 2.0;
/// How many answers it takes to outweigh the model's mean error, and its spread.
const SHIFT_PRIOR: f32 = 10.0;
const SPREAD_PRIOR: f32 = 16.0;
/// With this many times the allowed misses, waiting for answers would save nothing.
const SURELY_NEEDED: f32 = 2.5;

/// How many candidates to rank by code.
pub fn depth(k: usize) -> usize {
    1536 + 16 * k
}

#[derive(Clone, Copy)]
struct Belief {
    passage: Passage,
    mean: f32,
    deviation: f32,
}

pub struct Adaptive {
    k: usize,
    parallelism: usize,
    allowed_misses: f32,
    /// First those answered, then those asked for, then the rest.
    beliefs: Vec<Belief>,
    answered: usize,
    asked: usize,
    /// The sum and the sum of squares of the answers' errors, in deviations.
    error_sum: f32,
    error_squares: f32,
}

impl Adaptive {
    pub fn new(candidates: Vec<Candidate>, target_recall: f32, plan: SearchPlan) -> Self {
        let kth = candidates.get(plan.k.saturating_sub(1)).map(|c| c.estimate - c.deviation);
        let hopeful =
            |c: &Candidate| kth.is_none_or(|kth| c.estimate + HOPELESS * c.deviation >= kth);
        let beliefs =
            candidates.iter().zip(1..).filter(|(c, _)| hopeful(c)).map(|(candidate, rank)| {
                let deviation = candidate.deviation * CAUTION;
                // Lower scores are the more common, so a high estimate is more often
                // luck than modesty (Tweedie's formula).
                let luck = (LUCK_WEIGHT * slope(&candidates, rank) * deviation).min(MAX_LUCK);
                Belief {
                    passage: candidate.passage,
                    mean: candidate.estimate - luck * deviation,
                    deviation,
                }
            });
        Self {
            k: plan.k,
            parallelism: plan.parallelism,
            allowed_misses: plan.k as f32 * (1.0 - target_recall) * (1.0 - WALK_SHARE),
            beliefs: beliefs.collect(),
            answered: 0,
            asked: 0,
            error_sum: 0.0,
            error_squares: 0.0,
        }
    }

    pub fn resume(&mut self, score: f32) {
        let belief = self.beliefs[self.answered];
        let error = (score - belief.mean) / belief.deviation;
        self.answered += 1;
        self.error_sum += error;
        self.error_squares += error * error;
    }

    /// Asks at once for all that is surely needed, and for doubtful passages only
    /// while a worker would otherwise be idle.
    pub fn wanted(&mut self, ledger: &Ledger, pending: usize) -> Vec<Passage> {
        if pending > self.parallelism || self.asked == self.beliefs.len() {
            return Vec::new();
        }
        let (shift, stretch) = self.correction();
        let chance = |belief: &Belief, threshold: f32| {
            above((threshold - belief.mean) / belief.deviation / stretch - shift / stretch)
        };
        let threshold = self.threshold(ledger, chance);
        let rest = &mut self.beliefs[self.asked..];
        rest.sort_by(|a, b| {
            let key = |belief: &Belief| (threshold - belief.mean) / belief.deviation;
            key(a).total_cmp(&key(b))
        });

        let mut misses: f32 = rest.iter().map(|belief| chance(belief, threshold)).sum();
        let mut unfilled = self.k.saturating_sub(ledger.exact.scores().count() + pending);
        let mut wanted = Vec::new();
        for belief in rest.iter() {
            let has_idle_worker = pending + wanted.len() < self.parallelism;
            let tolerated = self.allowed_misses * if has_idle_worker { 1.0 } else { SURELY_NEEDED };
            if unfilled == 0 && misses <= tolerated + 1e-4 {
                break;
            }
            unfilled = unfilled.saturating_sub(1);
            misses -= chance(belief, threshold);
            wanted.push(belief.passage);
        }
        self.asked += wanted.len();
        wanted
    }

    pub fn unasked(&self) -> impl Iterator<Item = Passage> {
        self.beliefs[self.asked..].iter().map(|belief| belief.passage)
    }

    /// What the answers so far say about this query's errors: their mean and
    /// their spread, pulled towards the model's 0 and 1.
    fn correction(&self) -> (f32, f32) {
        let answers = self.answered as f32;
        let shift = self.error_sum / (answers + SHIFT_PRIOR);
        let scatter = self.error_squares - 2.0 * shift * self.error_sum + answers * shift * shift;
        (shift, ((scatter + SPREAD_PRIOR) / (answers + SPREAD_PRIOR)).sqrt())
    }

    /// The score that k passages are expected to reach.
    fn threshold(&self, ledger: &Ledger, chance: impl Fn(&Belief, f32) -> f32) -> f32 {
        // The long tail hardly moves it, and would be most of the work.
        let end = (self.asked + 4 * self.k + 64).min(self.beliefs.len());
        let unknown = &self.beliefs[self.answered..end];
        let (mut low, mut high) = (-2.0, 2.0);
        for _ in 0..16 {
            let middle = (low + high) / 2.0;
            let known = ledger.exact.scores().filter(|&score| score >= middle).count();
            let expected: f32 = unknown.iter().map(|belief| chance(belief, middle)).sum();
            if known as f32 + expected >= self.k as f32 { low = middle } else { high = middle }
        }
        low
    }
}

/// How fast candidates grow more common as the score falls, around `rank`.
fn slope(candidates: &[Candidate], rank: usize) -> f32 {
    let (near, far) = ((rank / 3).max(2), (2 * rank + 16).min(candidates.len()));
    if far < near + 8 {
        return 0.0;
    }
    let drop = candidates[near - 1].estimate - candidates[far - 1].estimate;
    (far as f32 / near as f32).ln() / drop.max(1e-6)
}

/// The chance that a standard normal value is above `z`.
fn above(z: f32) -> f32 {
    if z.abs() > 6.0 {
        return if z < 0.0 { 1.0 } else { 0.0 };
    }
    // Page's logistic fit, within 0.0002 everywhere.
    (1.0 + (1.5976 * z + 0.070566 * z * z * z).exp()).recip()
}
