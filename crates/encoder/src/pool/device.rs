//! What the pool needs from something that embeds.

use std::sync::Arc;

use crate::{LoadError, Model};

/// Some models read queries and passages with different prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Query,
    Passage,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Input {
    pub role: Role,
    pub text: Arc<str>,
    /// What a reranker scores the text against.
    pub query: Option<Arc<str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    Search,
    Write,
    Upkeep,
}

impl Priority {
    pub const ALL: [Self; 3] = [Self::Search, Self::Write, Self::Upkeep];
}

/// The batches that suit one model on one device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BatchShape {
    pub max_texts: usize,
    /// With padding. A longer text still runs, alone.
    pub max_tokens: usize,
    /// A batch's fixed cost, as the number of tokens that take as long.
    pub overhead_tokens: usize,
}

impl BatchShape {
    pub const ONE_AT_A_TIME: Self =
        Self { max_texts: 1, max_tokens: usize::MAX, overhead_tokens: 0 };

    /// How many short passages cost about as much together as one does alone.
    pub(crate) fn cheap_texts(&self) -> usize {
        (self.overhead_tokens / 64).clamp(1, self.max_texts.max(1))
    }
}

/// Whether a device can run a model now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Offer {
    Ready(BatchShape),
    /// It is finding out, and will call [`crate::Pool::wake`].
    Pending,
    /// Not now, for this reason.
    Away(String),
    /// Not before an operator acts.
    Refused(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RunError {
    /// The device went away, so the texts are probably not to blame.
    Away(String),
    Failed(String),
}

/// A set of cores, an accelerator, or another machine.
///
/// The pool calls all but `prepare`, `release` and `run` under its lock, so those others must be quick.
pub trait Device: Send + Sync {
    fn name(&self) -> String;

    /// How many batches it runs at once.
    fn slots(&self) -> usize;

    /// Texts from elsewhere that wait for it, if it is shared.
    fn backlog(&self) -> usize {
        0
    }

    fn prepare(&self, _model: &Model) -> Result<(), LoadError> {
        Ok(())
    }

    fn release(&self, _model: &Model) {}

    fn offer(&self, model: &Arc<Model>) -> Offer;

    /// A vector for each input, which need not be normalised. After a failure or
    /// a panic the device must be fit for the next batch.
    fn run(
        &self,
        model: &Model,
        inputs: &[Input],
        priority: Priority,
    ) -> Result<Vec<Vec<f32>>, RunError>;
}
