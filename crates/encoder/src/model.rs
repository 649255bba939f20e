//! The default model, pinned to the byte.

use std::path::{Path, PathBuf};

use crate::download::{fetch_verified, sha256_hex};
use crate::{LoadError, ModelInfo};

/// Two files of one model. Their vectors are close enough that either can serve a collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weights {
    Int8,
    Float,
}

pub struct PinnedFile {
    path: &'static str,
    sha256: &'static str,
}

pub struct ModelSpec {
    repository: &'static str,
    revision: &'static str,
    pub tokenizer: PinnedFile,
    int8_weights: PinnedFile,
    float_weights: PinnedFile,
    dimension: usize,
    pub max_tokens: usize,
}

pub const DEFAULT_SPEC: ModelSpec = ModelSpec {
    repository: "Xenova/all-MiniLM-L6-v2",
    revision: "751bff37182d3f1213fa05d7196b954e230abad9",
    tokenizer: PinnedFile {
        path: "tokenizer.json",
        sha256: "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0",
    },
    int8_weights: PinnedFile {
        path: "onnx/model_quantized.onnx",
        sha256: "afdb6f1a0e45b715d0bb9b11772f032c399babd23bfc31fed1c170afc848bdb1",
    },
    float_weights: PinnedFile {
        path: "onnx/model.onnx",
        sha256: "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e",
    },
    dimension: 384,
    // What it was trained to read. Its own files say 128 and 512.
    max_tokens: 256,
};

impl ModelSpec {
    pub fn info(&self) -> ModelInfo {
        // Both weight files count, so that either may serve a collection.
        let identity = format!(
            "weights {} {}\ntokenizer {}\npooling mean\ntokens {}\n",
            self.float_weights.sha256,
            self.int8_weights.sha256,
            self.tokenizer.sha256,
            self.max_tokens
        );
        let fingerprint = sha256_hex(identity.as_bytes())[..32].to_owned();
        ModelInfo { name: self.repository.to_owned(), fingerprint, dimension: self.dimension }
    }

    pub fn weights(&self, weights: Weights) -> &PinnedFile {
        match weights {
            Weights::Int8 => &self.int8_weights,
            Weights::Float => &self.float_weights,
        }
    }

    pub fn fetch(&self, file: &PinnedFile, cache_dir: &Path) -> Result<PathBuf, LoadError> {
        let folder = cache_dir.join("models").join(self.repository).join(self.revision);
        let path = folder.join(file.path);
        let remote = format!("{}/resolve/{}/{}", self.repository, self.revision, file.path);
        fetch_verified(&remote, file.sha256, &path)?;
        Ok(path)
    }
}
