//! Server settings: defaults, then a file, then FEATHERDEX_* variables, then flags.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use config::{Config, Environment, File, FileFormat};
use featherdex_encoder::{EncoderSettings, Weights};
use featherdex_engine::EngineSettings;
use serde::Deserialize;

const PREFIX: &str = "FEATHERDEX_";
/// Variables with our prefix that are not server settings: the settings file,
/// the client's server, and the tests' data.
const OTHER_VARIABLES: [&str; 3] = ["FEATHERDEX_CONFIG", "FEATHERDEX_URL", "FEATHERDEX_DATA"];

#[derive(Debug, thiserror::Error)]
#[error("bad settings (from the settings file, a FEATHERDEX_* variable or a flag): {0}")]
pub struct SettingsError(config::ConfigError);

/// docs/settings.md describes each one.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: String,
    pub data_dir: PathBuf,
    pub cache_dir: PathBuf,
    pub onnx_runtime: Option<PathBuf>,
    pub cpu_workers: NonZeroUsize,
    pub embedding_cache: ByteSize,
    pub build_memory: ByteSize,
    pub buffer_passages: NonZeroUsize,
    pub idle_seconds: u32,
    pub shutdown_seconds: u32,
    pub log: String,
}

impl Default for Settings {
    fn default() -> Self {
        let engine = EngineSettings::default();
        Self {
            listen: featherdex_api::DEFAULT_ADDRESS.to_owned(),
            data_dir: "featherdex-data".into(),
            cache_dir: EncoderSettings::default_cache_dir(),
            onnx_runtime: None,
            cpu_workers: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            embedding_cache: ByteSize(engine.embedding_cache_bytes as u64),
            build_memory: ByteSize(engine.build_memory_bytes as u64),
            buffer_passages: NonZeroUsize::new(engine.buffer_passages).unwrap_or(NonZeroUsize::MIN),
            idle_seconds: engine.idle_after.as_secs() as u32,
            shutdown_seconds: 20,
            log: "info,ort=warn".to_owned(),
        }
    }
}

impl Settings {
    /// `flags` are setting names and their values.
    pub fn load(file: Option<&Path>, flags: &[(&str, String)]) -> Result<Self, SettingsError> {
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .filter(|(name, _)| {
                name.starts_with(PREFIX) && !OTHER_VARIABLES.contains(&name.as_str())
            });
        let environment = Environment::with_prefix(PREFIX.trim_end_matches('_')).ignore_empty(true);
        let load = || {
            let mut builder = Config::builder();
            if let Some(path) = file {
                builder = builder.add_source(File::from(path).format(FileFormat::Toml));
            }
            builder = builder.add_source(environment.source(Some(variables.collect())));
            for (name, value) in flags {
                builder = builder.set_override(name, value.as_str())?;
            }
            builder.build()?.try_deserialize()
        };
        load().map_err(SettingsError)
    }

    pub(crate) fn encoder(&self) -> EncoderSettings {
        EncoderSettings {
            cache_dir: self.cache_dir.clone(),
            onnx_runtime: self.onnx_runtime.clone(),
            workers: self.cpu_workers.get(),
            weights: Weights::Int8,
        }
    }

    pub(crate) fn engine(&self) -> EngineSettings {
        EngineSettings {
            embedding_cache_bytes: self.embedding_cache.as_u64() as usize,
            build_memory_bytes: self.build_memory.as_u64() as usize,
            buffer_passages: self.buffer_passages.get(),
            idle_after: Duration::from_secs(self.idle_seconds.into()),
            ..EngineSettings::default()
        }
    }
}
