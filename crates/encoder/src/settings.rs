//! What an operator can choose about models and devices. docs/models.md and docs/workers.md
//! describe each setting.

use std::collections::BTreeMap;
use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;

use crate::{BUILTIN_MODEL, PoolSettings};

#[derive(Clone, Debug)]
pub struct EncoderSettings {
    /// Where downloaded models and the runtime are kept.
    pub cache_dir: PathBuf,
    /// The ONNX Runtime library, if the user named one.
    pub onnx_runtime: Option<PathBuf>,
    /// Empty when all work goes to remote workers.
    pub devices: Vec<DeviceName>,
    pub cpu_workers: usize,
    /// The most that one model's arena may take on a CUDA device.
    pub gpu_memory_bytes: Option<usize>,
    pub weights: WeightsChoice,
    /// Found by a profile when unset.
    pub batch_size: Option<usize>,
    /// Counts padding too, since the model computes it.
    pub batch_tokens: usize,
    pub models: BTreeMap<String, ModelSettings>,
    pub default_model: String,
    /// Models stay loaded when unset.
    pub unload_after: Option<Duration>,
    pub pool: PoolSettings,
}

impl Default for EncoderSettings {
    fn default() -> Self {
        Self {
            cache_dir: dirs::cache_dir()
                .map_or_else(|| "featherdex-cache".into(), |folder| folder.join("featherdex")),
            onnx_runtime: None,
            devices: vec![DeviceName::Auto],
            cpu_workers: std::thread::available_parallelism().map_or(1, NonZeroUsize::get),
            gpu_memory_bytes: None,
            weights: WeightsChoice::Auto,
            batch_size: None,
            batch_tokens: 16_384,
            models: BTreeMap::new(),
            default_model: BUILTIN_MODEL.to_owned(),
            unload_after: Some(Duration::from_secs(600)),
            pool: PoolSettings::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceName {
    Auto,
    Cpu,
    Cuda(u16),
    CoreMl,
}

impl FromStr for DeviceName {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match &*name.to_ascii_lowercase() {
            "auto" => Some(Self::Auto),
            "cpu" => Some(Self::Cpu),
            "cuda" => Some(Self::Cuda(0)),
            "coreml" => Some(Self::CoreMl),
            other => other.strip_prefix("cuda:").and_then(|it| it.parse().ok()).map(Self::Cuda),
        }
        .ok_or_else(|| format!("{name:?} is not a device: use auto, cpu, cuda, cuda:N or coreml"))
    }
}

impl fmt::Display for DeviceName {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Auto => formatter.write_str("auto"),
            Self::Cpu => formatter.write_str("cpu"),
            Self::Cuda(number) => write!(formatter, "cuda:{number}"),
            Self::CoreMl => formatter.write_str("coreml"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WeightsChoice {
    Auto,
    Int8,
    Float,
}

/// How token states become one vector. The names are sentence-transformers' own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pooling {
    Cls,
    Max,
    Mean,
    #[serde(rename = "mean_sqrt_len_tokens")]
    MeanSqrtLen,
    WeightedMean,
    LastToken,
    /// The ONNX file's own pooled output.
    Onnx,
}

/// Where a model is. Every other field overrides what its files say.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ModelSettings {
    /// A repository on the Hugging Face Hub.
    pub hub: Option<String>,
    pub revision: Option<String>,
    /// A folder.
    pub path: Option<PathBuf>,
    pub onnx: Option<String>,
    pub int8_onnx: Option<String>,
    pub pooling: Option<Pooling>,
    pub normalize: Option<bool>,
    pub max_tokens: Option<NonZeroUsize>,
    pub query_prefix: Option<String>,
    pub passage_prefix: Option<String>,
    pub lowercase: Option<bool>,
    pub dimension: Option<NonZeroUsize>,
}
