//! A model apart from any device: its identity, its tokenizer and its recipe.

mod builtin;
mod files;
mod head;
mod recipe;
mod source;
mod split;
mod tokens;

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

pub use builtin::BUILTIN_MODEL;
pub(crate) use head::Head;
pub(crate) use source::{WeightsFile, WeightsRule, sources};
pub use split::Splitter;
pub(crate) use tokens::{Tokenized, Tokens};

/// Two files of one model. Their vectors are close enough that either can serve a collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weights {
    Int8,
    Float,
}

impl fmt::Display for Weights {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(if *self == Self::Int8 { "int8" } else { "float" })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModelInfo {
    pub name: String,
    /// Changes with anything that changes the vectors.
    pub fingerprint: String,
    pub dimension: usize,
}

impl ModelInfo {
    /// A cross-encoder, which gives a query and a passage one score.
    pub fn is_reranker(&self) -> bool {
        self.dimension == 1
    }
}

/// What a local device needs to run a model.
pub(crate) struct Network {
    pub tokens: Arc<Tokens>,
    pub head: Head,
    pub float: WeightsFile,
    pub int8: Option<WeightsFile>,
}

/// One load of a model.
pub struct Model {
    id: u64,
    pub info: ModelInfo,
    pub splitter: Arc<dyn Splitter>,
    weights: OnceLock<Weights>,
    pub(crate) network: Option<Arc<Network>>,
}

impl Model {
    /// Without `weights`, the first remote worker that answers decides them.
    pub fn new(info: ModelInfo, splitter: Arc<dyn Splitter>, weights: Option<Weights>) -> Self {
        static LOADS: AtomicU64 = AtomicU64::new(0);
        let id = LOADS.fetch_add(1, Ordering::Relaxed);
        let weights = weights.map_or_else(OnceLock::new, OnceLock::from);
        Self { id, info, splitter, weights, network: None }
    }

    /// Differs for each load.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn weights(&self) -> Option<Weights> {
        self.weights.get().copied()
    }

    /// Takes `offered` if the weights are still open, and returns those that count.
    /// All devices use the same, so that a query and its passages never mix them.
    pub fn settle_weights(&self, offered: Weights) -> Weights {
        *self.weights.get_or_init(|| offered)
    }
}
