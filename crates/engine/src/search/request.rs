//! A search request, and its translation into a plan.

use featherdex_encoder::Encoder;
use featherdex_index::{SearchPlan, Strategy};

use crate::{EngineError, Limits, Result, validate};

const DEFAULT_K: usize = 10;
const DEFAULT_TARGET_RECALL: f64 = 0.95;
const DEFAULT_EF: usize = 64;
const DEFAULT_ALPHA: f64 = 0.1;
/// Enough that the workers rarely wait for a round's slowest text.
const BATCH_PER_WORKER: usize = 4;
/// A larger batch makes the walk's order too stale.
const MOST_HOP_BATCH: usize = 64;
const MAX_EF: usize = 1_000_000;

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
    pub k: Option<usize>,
    pub target_recall: Option<f64>,
    pub mode: SearchMode,
    pub strategy: SearchStrategy,
    pub ef: Option<usize>,
    pub alpha: Option<f64>,
    pub batch_size: Option<usize>,
    pub max_recomputes: Option<usize>,
    pub skip_cache: bool,
}

impl SearchRequest {
    pub(crate) fn plan(&self, limits: &Limits, encoder: &Encoder) -> Result<SearchPlan> {
        match self.mode {
            SearchMode::Semantic => {}
            SearchMode::Keyword => return Err(EngineError::Unimplemented("keyword search")),
            SearchMode::Hybrid => return Err(EngineError::Unimplemented("hybrid search")),
        }
        validate::within("the query", self.query.len(), "max_query_bytes", limits.query_bytes)?;
        if self.query.trim().is_empty() {
            return EngineError::invalid("the query is blank");
        }
        self.refuse_unused_options()?;
        let ef = count("ef", self.ef, MAX_EF)?;
        let batch_size =
            count("batch_size", self.batch_size, MAX_EF)?.unwrap_or_else(|| hop_batch(encoder));
        let strategy = match self.strategy {
            SearchStrategy::Adaptive => {
                let target_recall =
                    share("target_recall", self.target_recall.unwrap_or(DEFAULT_TARGET_RECALL))?;
                Strategy::Adaptive { target_recall, ef }
            }
            SearchStrategy::TwoLevel => {
                let alpha = share("alpha", self.alpha.unwrap_or(DEFAULT_ALPHA))?;
                Strategy::TwoLevel { ef: ef.unwrap_or(DEFAULT_EF), alpha, batch_size }
            }
            SearchStrategy::BestFirst => {
                Strategy::BestFirst { ef: ef.unwrap_or(DEFAULT_EF), batch_size }
            }
            SearchStrategy::CodesOnly => Strategy::CodesOnly { ef },
            SearchStrategy::Exhaustive => Strategy::Exhaustive,
        };
        let k = count("k", self.k, limits.k)?.unwrap_or(DEFAULT_K.min(limits.k));
        Ok(SearchPlan {
            k,
            strategy,
            max_recomputes: self.max_recomputes.unwrap_or(usize::MAX),
            parallelism: encoder.parallelism(),
        })
    }

    fn refuse_unused_options(&self) -> Result<()> {
        let (name, used): (&str, &[&str]) = match self.strategy {
            SearchStrategy::Adaptive => ("adaptive", &["target_recall", "ef"]),
            SearchStrategy::TwoLevel => ("two-level", &["ef", "alpha", "batch_size"]),
            SearchStrategy::BestFirst => ("best-first", &["ef", "batch_size"]),
            SearchStrategy::CodesOnly => ("codes-only", &["ef"]),
            SearchStrategy::Exhaustive => ("exhaustive", &[]),
        };
        let given = [
            ("target_recall", self.target_recall.is_some()),
            ("ef", self.ef.is_some()),
            ("alpha", self.alpha.is_some()),
            ("batch_size", self.batch_size.is_some()),
        ];
        match given.iter().find(|(option, is_set)| *is_set && !used.contains(option)) {
            Some((option, _)) => {
                EngineError::invalid(format!("the {name} strategy does not use {option}"))
            }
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
