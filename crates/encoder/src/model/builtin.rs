//! The model that needs no settings, pinned to the byte.

use std::path::Path;

use super::head::Head;
use super::recipe::Recipe;
use super::source::{Parts, WeightsFile};
use super::tokens::Reading;
use crate::{LoadError, Pooling};

pub const BUILTIN_MODEL: &str = "Xenova/all-MiniLM-L6-v2";
const REVISION: &str = "751bff37182d3f1213fa05d7196b954e230abad9";
const TOKENIZER: [&str; 2] =
    ["tokenizer.json", "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0"];
const INT8: [&str; 2] = [
    "onnx/model_quantized.onnx",
    "afdb6f1a0e45b715d0bb9b11772f032c399babd23bfc31fed1c170afc848bdb1",
];
const FLOAT: [&str; 2] =
    ["onnx/model.onnx", "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e"];
/// What it was trained to read. Its own files say 128 and 512.
const MAX_TOKENS: usize = 256;
const DIMENSION: usize = 384;

/// Fetches only the tokenizer. Weights are fetched when a device wants them.
pub fn parts(cache_dir: &Path) -> Result<Parts, LoadError> {
    let pinned = |[file, sha256]: [&str; 2]| WeightsFile {
        path: cache_dir.join("models").join(BUILTIN_MODEL).join(REVISION).join(file),
        sha256: sha256.to_owned(),
        pinned_remote: Some(format!("{BUILTIN_MODEL}/resolve/{REVISION}/{file}")),
    };
    let tokenizer = pinned(TOKENIZER);
    tokenizer.fetch()?;
    let recipe = Recipe {
        reading: Reading { max_tokens: MAX_TOKENS, ..Reading::default() },
        head: Head::pooled_by(vec![Pooling::Mean]),
        dimension: DIMENSION,
    };
    Ok(Parts { tokenizer, float: pinned(FLOAT), int8: Some(pinned(INT8)), recipe })
}
