//! A search request, and its translation into a plan.

use featherdex_encoder::Encoder;
use featherdex_filter::Filter;
use featherdex_index::{SearchPlan, Strategy};

use crate::{EngineError, FilterText, Limits, Result, validate};

const DEFAULT_K: usize = 10;
const DEFAULT_TARGET_RECALL: f64 = 0.95;
const DEFAULT_EF: usize = 64;
const DEFAULT_ALPHA: f64 = 0.1;
/// Enough that the workers rarely wait for a round's slowest text.
const BATCH_PER_WORKER: usize = 4;
/// A larger batch makes the walk's order too stale.
const MOST_HOP_BATCH: usize = 64;
const MAX_EF: usize = 1_000_000;
/// Equal weights, which were fitted to nothing.
const DEFAULT_KEYWORD_WEIGHT: f64 = 0.5;
const LEAST_RERANKED: usize = 20;
const MOST_CONTEXT: usize = 16;
const MOST_OTHER_COLLECTIONS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SearchMode {
    #[default]
    Semantic,
    Keyword,
    Hybrid,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SearchStrategy {
    #[default]
    Adaptive,
    TwoLevel,
    BestFirst,
    CodesOnly,
    Exhaustive,
}

/// The fields mean what they do in `core.proto`.
#[derive(Clone, Debug, Default)]
pub struct SearchRequest {
    pub query: String,
    /// A document's id, in place of the query.
    pub similar_to: Option<String>,
    /// Further collections.
    pub also_in: Vec<String>,
    pub filter: Option<FilterText>,
    pub keyword_weight: Option<f64>,
    pub rerank: Option<Rerank>,
    pub max_per_document: Option<usize>,
    pub context: usize,
    pub min_score: Option<f64>,
    pub k: Option<usize>,
    pub target_recall: Option<f64>,
    pub mode: SearchMode,
    pub strategy: SearchStrategy,
    pub ef: Option<usize>,
    pub alpha: Option<f64>,
    pub batch_size: Option<usize>,
    pub max_recomputes: Option<usize>,
    pub skip_cache: bool,
    pub min_version: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Rerank {
    pub model: String,
    pub candidates: Option<usize>,
}

/// A request's values, with their defaults, once they are known to be sound.
pub struct Checked {
    pub k: usize,
    /// How many the ranking gives: k, or more for a reranker to choose from.
    pub candidates: usize,
    pub context: u32,
    pub keyword_weight: f32,
    pub filter: Option<Filter>,
    target_recall: f32,
    alpha: f32,
}

impl SearchRequest {
    pub(crate) fn check(&self, limits: &Limits) -> Result<Checked> {
        validate::within("the query", self.query.len(), "max_query_bytes", limits.query_bytes)?;
        if self.similar_to.is_none() && self.query.trim().is_empty() {
            return EngineError::invalid("the query is blank");
        }
        self.refuse_unused_options()?;
        count("ef", self.ef, MAX_EF)?;
        count("batch_size", self.batch_size, MAX_EF)?;
        count("max_per_document", self.max_per_document, u32::MAX as usize)?;
        count("context", Some(self.context).filter(|&it| it > 0), MOST_CONTEXT)?;
        count(
            "the number of further collections",
            Some(self.also_in.len()).filter(|&it| it > 0),
            MOST_OTHER_COLLECTIONS,
        )?;
        let k = count("k", self.k, limits.k)?.unwrap_or(DEFAULT_K.min(limits.k));
        let candidates = match &self.rerank {
            Some(rerank) => count("rerank.candidates", rerank.candidates, limits.k)?
                .unwrap_or((2 * k).max(LEAST_RERANKED).min(limits.k)),
            None => k,
        };
        let keyword_weight = self.keyword_weight.unwrap_or(DEFAULT_KEYWORD_WEIGHT);
        let problem = match () {
            () if candidates < k => {
                Some(format!("rerank.candidates is {candidates}, which is under k"))
            }
            () if !(0.0..=1.0).contains(&keyword_weight) => {
                Some(format!("keyword_weight is {keyword_weight}, but must be from 0 to 1"))
            }
            () => self
                .min_score
                .filter(|score| score.is_nan())
                .map(|_| "min_score is not a number".into()),
        };
        problem.map_or(Ok(()), EngineError::invalid)?;
        Ok(Checked {
            k,
            candidates,
            context: self.context as u32,
            keyword_weight: keyword_weight as f32,
            filter: self.filter.as_ref().map(|text| text.parse(limits)).transpose()?,
            target_recall: share(
                "target_recall",
                self.target_recall.unwrap_or(DEFAULT_TARGET_RECALL),
            )?,
            alpha: share("alpha", self.alpha.unwrap_or(DEFAULT_ALPHA))?,
        })
    }

    pub(crate) fn plan(&self, checked: &Checked, encoder: &Encoder) -> SearchPlan {
        let (ef, batch_size) =
            (self.ef.unwrap_or(DEFAULT_EF), self.batch_size.unwrap_or_else(|| hop_batch(encoder)));
        let strategy = match self.strategy {
            SearchStrategy::Adaptive => {
                Strategy::Adaptive { target_recall: checked.target_recall, ef: self.ef }
            }
            SearchStrategy::TwoLevel => Strategy::TwoLevel { ef, alpha: checked.alpha, batch_size },
            SearchStrategy::BestFirst => Strategy::BestFirst { ef, batch_size },
            SearchStrategy::CodesOnly => Strategy::CodesOnly { ef: self.ef },
            SearchStrategy::Exhaustive => Strategy::Exhaustive,
        };
        let max_recomputes = self.max_recomputes.unwrap_or(usize::MAX);
        SearchPlan {
            k: checked.candidates,
            strategy,
            max_recomputes,
            parallelism: encoder.parallelism(),
        }
    }

    fn refuse_unused_options(&self) -> Result<()> {
        let (name, used): (&str, &[&str]) = match (self.mode, self.strategy) {
            // It finds the true best, so any target is met.
            (SearchMode::Keyword, _) => ("keyword search", &["target_recall"]),
            (SearchMode::Hybrid, _) => ("hybrid search", &["target_recall", "keyword_weight"]),
            (_, SearchStrategy::Adaptive) => ("the adaptive strategy", &["target_recall", "ef"]),
            (_, SearchStrategy::TwoLevel) => {
                ("the two-level strategy", &["ef", "alpha", "batch_size"])
            }
            (_, SearchStrategy::BestFirst) => ("the best-first strategy", &["ef", "batch_size"]),
            (_, SearchStrategy::CodesOnly) => ("the codes-only strategy", &["ef"]),
            (_, SearchStrategy::Exhaustive) => ("the exhaustive strategy", &[]),
        };
        let has_words = self.mode != SearchMode::Semantic;
        let given = [
            ("target_recall", self.target_recall.is_some()),
            ("ef", self.ef.is_some()),
            ("alpha", self.alpha.is_some()),
            ("batch_size", self.batch_size.is_some()),
            ("keyword_weight", self.keyword_weight.is_some()),
            ("strategy", has_words && self.strategy != SearchStrategy::Adaptive),
            ("max_recomputes", has_words && self.max_recomputes.is_some()),
        ];
        match given.iter().find(|(option, is_set)| *is_set && !used.contains(option)) {
            Some((option, _)) => EngineError::invalid(format!("{name} does not use {option}")),
            None => Ok(()),
        }
    }
}

/// How many passages a walk gathers across hops: a batch for each slot.
fn hop_batch(encoder: &Encoder) -> usize {
    let shapes = encoder.shapes().into_iter();
    let filled: usize = shapes.map(|(slots, it)| slots * it.max_texts.max(BATCH_PER_WORKER)).sum();
    filled.clamp(BATCH_PER_WORKER, MOST_HOP_BATCH)
}

fn count(name: &str, value: Option<usize>, limit: usize) -> Result<Option<usize>> {
    match value {
        Some(value) if !(1..=limit).contains(&value) => EngineError::invalid(format!(
            "{name} is {value}, but must be from 1 to the {}limit of {limit}",
            if name == "k" { "max_k " } else { "" }
        )),
        _ => Ok(value),
    }
}

fn share(name: &str, value: f64) -> Result<f32> {
    if value > 0.0 && value <= 1.0 {
        return Ok(value as f32);
    }
    EngineError::invalid(format!("{name} is {value}, but must be above 0 and at most 1"))
}
