//! One model, ready to use: its identity, its splitter and its workers.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use crate::model::{DEFAULT_SPEC, Weights};
use crate::onnx::OnnxBackend;
use crate::pool::Pool;
use crate::tokens::Tokens;
use crate::{Backend, Cancel, EmbedError, Embedding, LoadError, Priority, Role, Splitter, Ticket};

/// Texts that one bulk call keeps queued for each worker: enough to keep it busy,
/// and few enough that other calls get their turn.
const QUEUED_PER_WORKER: usize = 8;

#[derive(Clone, Debug)]
pub struct EncoderSettings {
    /// Where downloaded models and the runtime are kept.
    pub cache_dir: PathBuf,
    /// The ONNX Runtime library, if the user named one.
    pub onnx_runtime: Option<PathBuf>,
    pub workers: usize,
    pub weights: Weights,
}

impl EncoderSettings {
    pub fn default_cache_dir() -> PathBuf {
        dirs::cache_dir()
            .map_or_else(|| "featherdex-cache".into(), |folder| folder.join("featherdex"))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModelInfo {
    pub name: String,
    /// Changes with anything that changes the vectors.
    pub fingerprint: String,
    pub dimension: usize,
}

pub struct Encoder {
    info: ModelInfo,
    splitter: Arc<dyn Splitter>,
    pool: Pool,
}

impl Encoder {
    /// Loads the default model, fetching it and the runtime if they are not cached.
    pub fn load(settings: &EncoderSettings) -> Result<Self, LoadError> {
        let spec = &DEFAULT_SPEC;
        let runtime = crate::runtime::load(settings.onnx_runtime.as_deref(), &settings.cache_dir)?;
        let tokenizer = spec.fetch(&spec.tokenizer, &settings.cache_dir)?;
        let weights = spec.fetch(spec.weights(settings.weights), &settings.cache_dir)?;
        let tokens = Arc::new(Tokens::load(&tokenizer, spec.max_tokens)?);
        let backend = |_| Ok(Box::new(OnnxBackend::load(runtime, &weights, tokens.clone())?) as _);
        let backends =
            (0..settings.workers.max(1)).map(backend).collect::<Result<_, LoadError>>()?;
        Self::new(spec.info(), tokens, backends)
    }

    /// Starts a worker for each backend.
    pub fn new(
        info: ModelInfo,
        splitter: Arc<dyn Splitter>,
        backends: Vec<Box<dyn Backend>>,
    ) -> Result<Self, LoadError> {
        Ok(Self { pool: Pool::start(backends, info.dimension)?, info, splitter })
    }

    pub fn info(&self) -> &ModelInfo {
        &self.info
    }

    pub fn splitter(&self) -> &dyn Splitter {
        &*self.splitter
    }

    /// How many texts are embedded at once.
    pub fn parallelism(&self) -> usize {
        self.pool.workers()
    }

    /// As much of `text` as can affect its embedding.
    pub fn readable_start<'a>(&self, text: &'a str) -> &'a str {
        &text[..text.floor_char_boundary(self.splitter.max_passage_bytes())]
    }

    pub fn submit(&self, text: &str, role: Role, priority: Priority) -> Ticket {
        self.pool.submit(self.readable_start(text), role, priority)
    }

    /// Embeds passages on all workers, and returns the vectors end to end.
    pub fn embed_passages<T: AsRef<str>, E: From<EmbedError>>(
        &self,
        passages: impl IntoIterator<Item = Result<T, E>>,
        priority: Priority,
        cancel: &Cancel,
    ) -> Result<Vec<f32>, E> {
        let mut passages = passages.into_iter().fuse();
        let mut tickets = VecDeque::new();
        let mut vectors = Vec::new();
        loop {
            for passage in
                passages.by_ref().take(self.parallelism() * QUEUED_PER_WORKER - tickets.len())
            {
                tickets.push_back(self.submit(passage?.as_ref(), Role::Passage, priority));
            }
            let Some(ticket) = tickets.pop_front() else { return Ok(vectors) };
            let embedding: Embedding = ticket.wait(cancel)?;
            vectors.extend_from_slice(&embedding);
        }
    }
}
