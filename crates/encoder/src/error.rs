use std::path::PathBuf;

use crate::onnx::runtime_advice;

/// Why a model, a device or the runtime could not be made ready.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("cannot download {url}: {reason}. Check the network, or put that file at {path}")]
    Download { url: String, path: PathBuf, reason: String },
    #[error("cannot load ONNX Runtime from {path}: {reason}. {}", runtime_advice())]
    Runtime { path: PathBuf, reason: String },
    #[error(
        "ONNX Runtime was not found, and pip could not fetch it: {reason}. {}",
        runtime_advice()
    )]
    NoRuntime { reason: String },
    #[error("cannot use the device {device}: {reason}")]
    Device { device: String, reason: String },
    #[error("cannot load {place}: {reason}")]
    Model { place: String, reason: String },
    #[error("the server has no model {name:?}, only {}", known.join(", "))]
    Undeclared { name: String, known: Vec<String> },
    #[error("{0}")]
    Settings(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl LoadError {
    pub(crate) fn file(path: &std::path::Path, reason: impl ToString) -> Self {
        Self::Model { place: path.display().to_string(), reason: reason.to_string() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EmbedError {
    #[error("the call was cancelled")]
    Cancelled,
    #[error("the model gave a vector that is zero, not finite or of the wrong length")]
    BadVector,
    #[error("the encoder is busy: {kind} are at the queue_limit of {limit}; try again later")]
    Busy { kind: &'static str, limit: usize },
    /// Workers may come back.
    #[error("no worker is available for {model}: {reasons}")]
    NoWorker { model: String, reasons: String },
    /// An operator has to act.
    #[error("no worker fits {model}: {reasons}")]
    Refused { model: String, reasons: String },
    #[error("the encoder failed: {0}")]
    Failed(String),
}

impl EmbedError {
    pub(crate) fn failed(reason: impl ToString) -> Self {
        Self::Failed(reason.to_string())
    }
}
