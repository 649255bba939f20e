use std::path::PathBuf;

/// Why a model or the runtime could not be made ready.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("cannot download {url}: {reason}. Check the network, or put that file at {path}")]
    Download { url: String, path: PathBuf, reason: String },
    #[error("cannot load ONNX Runtime from {path}: {reason}. {}", crate::runtime::advice())]
    Runtime { path: PathBuf, reason: String },
    #[error(
        "ONNX Runtime was not found, and pip could not fetch it: {reason}. {}",
        crate::runtime::advice()
    )]
    NoRuntime { reason: String },
    #[error("cannot load {path}: {reason}")]
    Model { path: PathBuf, reason: String },
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EmbedError {
    #[error("the call was cancelled")]
    Cancelled,
    #[error("the model gave a vector that is zero, not finite or of the wrong length")]
    BadVector,
    #[error("the encoder failed: {0}")]
    Failed(String),
}

impl EmbedError {
    pub(crate) fn failed(reason: impl ToString) -> Self {
        Self::Failed(reason.to_string())
    }
}
