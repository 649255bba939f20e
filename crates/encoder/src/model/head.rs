//! What follows the transformer: pooling, then any dense layers.

use fs_err as fs;
use safetensors::{Dtype, SafeTensors};
use serde_json::Value;

use super::files::Files;
use crate::download::sha256_hex;
use crate::{LoadError, Pooling};

pub struct Head {
    /// Several modes are concatenated.
    pub pooling: Vec<Pooling>,
    /// Whether a prefix's tokens are left out of the pooling.
    pub skips_prefix: bool,
    pub stages: Vec<Stage>,
    /// Whether a reranker's output is mapped to between 0 and 1.
    pub has_sigmoid: bool,
}

pub enum Stage {
    Dense(Dense),
    Normalise,
}

impl Head {
    pub fn pooled_by(pooling: Vec<Pooling>) -> Self {
        Self { pooling, skips_prefix: false, stages: Vec::new(), has_sigmoid: false }
    }

    pub fn unsupported(what: &str) -> String {
        format!(
            "it has {what}, which Featherdex cannot apply. If its ONNX file holds the whole \
             pipeline, set `pooling = \"onnx\"`"
        )
    }

    /// One text's token states, `width` numbers each, of which the first `prefix` are the prefix's.
    pub fn apply(&self, states: &[f32], width: usize, prefix: usize) -> Vec<f32> {
        let states: Vec<&[f32]> = states.chunks_exact(width).collect();
        let skipped = prefix.min(states.len().saturating_sub(1));
        let kept = &states[skipped..];
        let weighted = |weight: &dyn Fn(usize) -> f32, divisor: f32| {
            let mut sum = vec![0.0; width];
            for (state, weight) in kept.iter().zip((skipped..).map(weight)) {
                sum.iter_mut().zip(*state).for_each(|(sum, value)| *sum += weight * value);
            }
            sum.into_iter().map(|sum| sum / divisor).collect()
        };
        let count = kept.len() as f32;
        let pool = |pooling: &Pooling| match pooling {
            Pooling::Cls => kept.first().map_or_else(Vec::new, |state| state.to_vec()),
            Pooling::LastToken => kept.last().map_or_else(Vec::new, |state| state.to_vec()),
            Pooling::Mean | Pooling::Onnx => weighted(&|_| 1.0, count),
            Pooling::MeanSqrtLen => weighted(&|_| 1.0, count.sqrt()),
            Pooling::WeightedMean => {
                weighted(&|at| at as f32 + 1.0, count * (skipped as f32 + (count + 1.0) / 2.0))
            }
            Pooling::Max => (0..width).map(|at| greatest(kept.iter().map(|it| it[at]))).collect(),
        };
        let pooled = self.pooling.iter().flat_map(pool).collect();
        self.stages.iter().fold(pooled, |vector: Vec<f32>, stage| match stage {
            Stage::Dense(dense) => dense.apply(&vector),
            Stage::Normalise => {
                let length = vector.iter().map(|value| value * value).sum::<f32>().sqrt();
                vector.iter().map(|value| value / length).collect()
            }
        })
    }

    /// A part of the fingerprint.
    pub fn identity(&self) -> String {
        let names = self.pooling.iter().map(|pooling| match pooling {
            Pooling::Cls => "cls",
            Pooling::Max => "max",
            Pooling::Mean => "mean",
            Pooling::MeanSqrtLen => "mean_sqrt_len",
            Pooling::WeightedMean => "weighted_mean",
            Pooling::LastToken => "last_token",
            Pooling::Onnx => "onnx",
        });
        let mut lines = format!("pooling {}\n", names.collect::<Vec<_>>().join(" "));
        if self.skips_prefix {
            lines += "without prefix\n";
        }
        if self.has_sigmoid {
            lines += "sigmoid\n";
        }
        // Every vector is normalised in the end, so that only counts before a dense layer.
        let last_dense = self.stages.iter().rposition(|stage| matches!(stage, Stage::Dense(_)));
        for stage in &self.stages[..last_dense.map_or(0, |at| at + 1)] {
            lines += &match stage {
                Stage::Dense(dense) => format!("dense {} {}\n", dense.sha256, dense.has_tanh),
                Stage::Normalise => "normalise\n".to_owned(),
            };
        }
        lines
    }
}

/// Unlike `f32::max`, it lets a NaN through to be refused.
fn greatest(values: impl Iterator<Item = f32>) -> f32 {
    values.fold(f32::MIN, |most, value| if value > most || value.is_nan() { value } else { most })
}

pub struct Dense {
    /// A row for each output.
    weights: Vec<f32>,
    bias: Vec<f32>,
    has_tanh: bool,
    sha256: String,
}

impl Dense {
    pub fn read(files: &Files, folder: &str, config: &Value) -> Result<Self, LoadError> {
        let unsupported = |what: &str| files.invalid(Head::unsupported(what));
        let activation = config["activation_function"].as_str().unwrap_or("Tanh");
        let has_tanh = match activation.rsplit('.').next() {
            Some("Tanh") => true,
            Some("Identity") => false,
            _ => return Err(unsupported(&format!("a dense layer with {activation}"))),
        };
        let path = files.optional(&format!("{folder}/model.safetensors"))?;
        let path = path.ok_or_else(|| unsupported("a dense layer without model.safetensors"))?;
        let bytes = fs::read(&path)?;
        let tensors = SafeTensors::deserialize(&bytes).map_err(|it| LoadError::file(&path, it))?;
        let floats = |name: &str| {
            let tensor = tensors.tensor(name).ok().filter(|it| it.dtype() == Dtype::F32)?;
            let values = tensor.data().as_chunks().0.iter().map(|&it| f32::from_le_bytes(it));
            Some((values.collect::<Vec<_>>(), *tensor.shape().first()?))
        };
        let (weights, outputs) = floats("linear.weight")
            .filter(|(weights, _)| !weights.is_empty())
            .ok_or_else(|| unsupported("a dense layer that is not float32"))?;
        let bias = floats("linear.bias").map_or_else(|| vec![0.0; outputs], |(bias, _)| bias);
        Ok(Self { weights, bias, has_tanh, sha256: sha256_hex(&bytes) })
    }

    /// Empty, and so refused, if `input` does not fit.
    fn apply(&self, input: &[f32]) -> Vec<f32> {
        if input.len() * self.bias.len() != self.weights.len() {
            return Vec::new();
        }
        let output = |(row, bias): (&[f32], &f32)| {
            let sum = bias + row.iter().zip(input).map(|(a, b)| a * b).sum::<f32>();
            if self.has_tanh { sum.tanh() } else { sum }
        };
        self.weights.chunks_exact(input.len()).zip(&self.bias).map(output).collect()
    }
}
