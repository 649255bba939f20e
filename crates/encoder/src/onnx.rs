//! One ONNX Runtime session on one core.

use std::path::Path;
use std::sync::Arc;

use ort::environment::Environment;
use ort::session::Session;
use ort::value::Tensor;

use crate::tokens::Tokens;
use crate::{Backend, EmbedError, LoadError, Role};

/// Runs one unpadded text at a time. On a CPU that is twice as fast as padded
/// batches, and with int8 weights a batch would let its texts change each other's vectors.
pub struct OnnxBackend {
    session: Session,
    tokens: Arc<Tokens>,
}

impl OnnxBackend {
    pub fn load(
        runtime: &Environment,
        weights: &Path,
        tokens: Arc<Tokens>,
    ) -> Result<Self, LoadError> {
        let session = || -> ort::Result<Session> {
            Session::builder(runtime)?
                .with_intra_threads(1)?
                .with_intra_op_spinning(false)?
                .with_memory_pattern(false)?
                .commit_from_file(weights)
        };
        let failed = |error: ort::Error| LoadError::Model {
            path: weights.into(),
            reason: error.to_string(),
        };
        Ok(Self { session: session().map_err(failed)?, tokens })
    }

    fn run(&mut self, ids: Vec<i64>) -> ort::Result<Vec<f32>> {
        let len = ids.len();
        let outputs = self.session.run(ort::inputs! {
            "input_ids" => Tensor::from_array(([1, len], ids))?,
            "attention_mask" => Tensor::from_array(([1, len], vec![1i64; len]))?,
            "token_type_ids" => Tensor::from_array(([1, len], vec![0i64; len]))?,
        })?;
        let (_, states) = outputs[0].try_extract_tensor::<f32>()?;
        // Mean pooling; normalising makes the division unnecessary.
        let mut sum = vec![0.0; states.len() / len];
        for state in states.chunks_exact(sum.len()) {
            sum.iter_mut().zip(state).for_each(|(sum, value)| *sum += value);
        }
        Ok(sum)
    }
}

impl Backend for OnnxBackend {
    fn embed(&mut self, text: &str, _role: Role) -> Result<Vec<f32>, EmbedError> {
        let ids = self.tokens.model_input(text)?;
        self.run(ids).map_err(EmbedError::failed)
    }
}
