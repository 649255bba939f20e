//! Server settings: defaults, then a file, then FEATHERDEX_* variables, then flags.

mod error;
mod parts;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::num::{NonZeroU16, NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use bytesize::ByteSize;
use config::{Config, Environment, File, FileFormat};
use featherdex_encoder::{DeviceName, EncoderSettings, ModelSettings, WeightsChoice};
use featherdex_engine::{EngineSettings, Limits, StoreSettings};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use crate::access::{KeySettings, Secret};
use crate::remote::WorkerUrl;
pub use error::SettingsError;

/// An id has to fit a page of a listing, and be its token.
const MOST_ID_BYTES: usize = 64 * 1024;
const PREFIX: &str = "FEATHERDEX_";
/// Variables with our prefix that are not server settings: the settings file,
/// the client's server and its authority, and the tests' data.
const OTHER_VARIABLES: [&str; 4] =
    ["FEATHERDEX_TLS_CA", "FEATHERDEX_CONFIG", "FEATHERDEX_URL", "FEATHERDEX_DATA"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// docs/settings.md describes each one.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Option<String>,
    pub attached: bool,
    pub data_dir: PathBuf,
    pub store: Option<String>,
    pub read_only: bool,
    pub store_cache: ByteSize,
    pub open_memory: ByteSize,
    pub close_seconds: u32,
    pub refresh_seconds: u32,
    pub grace_seconds: u32,
    pub cache_dir: PathBuf,
    pub onnx_runtime: Option<PathBuf>,
    pub models: BTreeMap<String, ModelSettings>,
    pub default_model: String,
    pub model_idle_seconds: u32,
    #[serde(deserialize_with = "list")]
    pub device: Vec<DeviceName>,
    pub weights: WeightsChoice,
    pub cpu_workers: NonZeroUsize,
    pub gpu_memory: Option<ByteSize>,
    pub batch_size: Option<NonZeroU16>,
    pub batch_tokens: NonZeroU32,
    pub batch_timeout_seconds: NonZeroU32,
    pub queue_limit: NonZeroUsize,
    #[serde(deserialize_with = "list")]
    pub worker: Vec<WorkerUrl>,
    pub worker_wait_seconds: u32,
    pub embedding_cache: ByteSize,
    pub filter_cache: ByteSize,
    pub build_memory: ByteSize,
    pub buffer_passages: NonZeroUsize,
    pub idle_seconds: u32,
    pub shutdown_seconds: u32,
    pub drain_seconds: u32,
    pub connection_seconds: u32,
    pub log: String,
    pub log_format: LogFormat,
    pub log_calls: Option<bool>,
    pub log_queries: bool,

    #[serde(deserialize_with = "keys")]
    pub api_key: Vec<KeySettings>,
    pub keys: Vec<KeySettings>,
    pub insecure: bool,
    #[serde(deserialize_with = "list")]
    pub allow_origin: Vec<String>,
    #[serde(deserialize_with = "list")]
    pub allow_host: Vec<String>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub tls_client_ca: Option<PathBuf>,
    pub worker_api_key: Option<Secret>,
    pub worker_tls_ca: Option<PathBuf>,
    pub worker_tls_cert: Option<PathBuf>,
    pub worker_tls_key: Option<PathBuf>,

    pub max_request_bytes: ByteSize,
    pub max_reply_bytes: ByteSize,
    pub max_document_bytes: ByteSize,
    pub max_query_bytes: ByteSize,
    pub max_filter_bytes: ByteSize,
    pub max_metadata_bytes: ByteSize,
    pub max_id_bytes: ByteSize,
    pub max_name_bytes: ByteSize,
    pub max_metadata_depth: NonZeroUsize,
    pub max_documents_per_call: NonZeroUsize,
    pub max_k: NonZeroU32,
    pub max_concurrent_requests: NonZeroU32,
    pub max_connections: NonZeroU32,
}

/// Kubernetes gives every pod such variables for a Service called featherdex or featherdex-something.
fn is_service_link(name: &str, value: &str) -> bool {
    name.contains("_SERVICE_HOST")
        || name.contains("_SERVICE_PORT")
        || name.contains("_PORT_")
        || (name.ends_with("_PORT") && value.starts_with("tcp://"))
}

/// An array, or one string.
fn items<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a string or an array of strings")]
    enum Items {
        One(String),
        Several(Vec<String>),
    }
    Ok(match Items::deserialize(from)? {
        Items::One(item) => vec![item],
        Items::Several(items) => items,
    })
}

fn list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(from: D) -> Result<Vec<T>, D::Error> {
    let items = items(from)?;
    let parts = items.iter().flat_map(|item| item.split(','));
    parts.map(|part| part.trim().parse().map_err(serde::de::Error::custom)).collect()
}

fn keys<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<KeySettings>, D::Error> {
    items(from)?.iter().map(|key| key.parse().map_err(serde::de::Error::custom)).collect()
}

impl Default for Settings {
    fn default() -> Self {
        let (engine, encoder) = (EngineSettings::default(), EncoderSettings::default());
        let store = StoreSettings::default();
        let count = |count| NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
        let small = |count| NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN);
        Self {
            listen: None,
            attached: false,
            data_dir: "featherdex-data".into(),
            store: None,
            read_only: false,
            store_cache: ByteSize::gib(10),
            open_memory: ByteSize(store.open_memory_bytes),
            close_seconds: store.close_after.as_secs() as u32,
            refresh_seconds: store.refresh_every.as_secs() as u32,
            grace_seconds: store.grace.as_secs() as u32,
            cache_dir: encoder.cache_dir,
            onnx_runtime: None,
            models: encoder.models,
            default_model: encoder.default_model,
            model_idle_seconds: encoder.unload_after.unwrap_or_default().as_secs() as u32,
            device: Vec::new(),
            weights: encoder.weights,
            cpu_workers: count(encoder.cpu_workers),
            gpu_memory: None,
            batch_size: None,
            batch_tokens: small(encoder.batch_tokens as u32),
            batch_timeout_seconds: small(encoder.pool.batch_timeout.as_secs() as u32),
            queue_limit: count(encoder.pool.queue_limit),
            worker: Vec::new(),
            worker_wait_seconds: encoder.pool.worker_wait.as_secs() as u32,
            embedding_cache: ByteSize(engine.embedding_cache_bytes as u64),
            filter_cache: ByteSize(engine.filter_cache_bytes as u64),
            build_memory: ByteSize(engine.build_memory_bytes as u64),
            buffer_passages: count(engine.buffer_passages),
            idle_seconds: engine.idle_after.as_secs() as u32,
            shutdown_seconds: 20,
            drain_seconds: 0,
            connection_seconds: 0,
            log: "info,ort=warn".to_owned(),
            log_format: LogFormat::Text,
            log_calls: None,
            log_queries: false,
            api_key: Vec::new(),
            keys: Vec::new(),
            insecure: false,
            allow_origin: Vec::new(),
            allow_host: Vec::new(),
            tls_cert: None,
            tls_key: None,
            tls_client_ca: None,
            worker_api_key: None,
            worker_tls_ca: None,
            worker_tls_cert: None,
            worker_tls_key: None,
            max_request_bytes: ByteSize::mib(64),
            max_reply_bytes: ByteSize(engine.limits.reply_bytes as u64),
            max_document_bytes: ByteSize(engine.limits.document_bytes as u64),
            max_query_bytes: ByteSize(engine.limits.query_bytes as u64),
            max_filter_bytes: ByteSize(engine.limits.filter_bytes as u64),
            max_metadata_bytes: ByteSize(engine.limits.metadata_bytes as u64),
            max_id_bytes: ByteSize(engine.limits.id_bytes as u64),
            max_name_bytes: ByteSize(engine.limits.name_bytes as u64),
            max_metadata_depth: count(engine.limits.metadata_depth),
            max_documents_per_call: count(engine.limits.documents_per_call),
            max_k: small(engine.limits.k as u32),
            max_concurrent_requests: small(512),
            max_connections: small(1024),
        }
    }
}

impl Settings {
    /// `flags` has a field for each setting that it can give: a string, a list of them, or a switch.
    pub fn load(file: Option<&Path>, flags: &impl Serialize) -> Result<Self, SettingsError> {
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .filter(|(name, value)| {
                name.starts_with(PREFIX)
                    && !is_service_link(name, value)
                    && !OTHER_VARIABLES.contains(&name.as_str())
            });
        let environment = Environment::with_prefix(PREFIX.trim_end_matches('_')).ignore_empty(true);
        // As in FEATHERDEX_MODELS__E5__PATH.
        let environment = environment.prefix_separator("_").separator("__");
        let flags = serde_json::to_value(flags).unwrap_or_default();
        let load = || {
            let mut builder = Config::builder();
            if let Some(path) = file {
                builder = builder.add_source(File::from(path).format(FileFormat::Toml));
            }
            builder = builder.add_source(environment.source(Some(variables.collect())));
            for (name, value) in flags.as_object().into_iter().flatten() {
                builder = match value {
                    Value::String(text) => builder.set_override(name, text.as_str())?,
                    Value::Bool(true) => builder.set_override(name, true)?,
                    Value::Array(items) if !items.is_empty() => {
                        let items: Vec<&str> = items.iter().filter_map(Value::as_str).collect();
                        builder.set_override(name, items)?
                    }
                    _ => builder,
                };
            }
            builder.build()?.try_deserialize()
        };
        let settings: Self = load()?;
        if settings.read_only && settings.store.is_none() {
            return Err(SettingsError("read_only is for a replica, which needs a store".into()));
        }
        settings.check_limits().map(|()| settings)
    }

    fn check_limits(&self) -> Result<(), SettingsError> {
        let (message, document) = (i32::MAX as usize, Limits::MOST_DOCUMENT_BYTES);
        let limits = [
            ("max_request_bytes", self.max_request_bytes.as_u64(), message),
            ("max_reply_bytes", self.max_reply_bytes.as_u64(), message),
            ("max_document_bytes", self.max_document_bytes.as_u64(), document),
            ("max_query_bytes", self.max_query_bytes.as_u64(), document),
            ("max_filter_bytes", self.max_filter_bytes.as_u64(), document),
            ("max_metadata_bytes", self.max_metadata_bytes.as_u64(), document),
            ("max_id_bytes", self.max_id_bytes.as_u64(), MOST_ID_BYTES),
            ("max_name_bytes", self.max_name_bytes.as_u64(), Limits::MOST_NAME_BYTES),
            (
                "max_metadata_depth",
                self.max_metadata_depth.get() as u64,
                Limits::MOST_METADATA_DEPTH,
            ),
        ];
        match limits.into_iter().find(|&(_, value, most)| !(1..=most as u64).contains(&value)) {
            Some((name, value, most)) => {
                Err(SettingsError(format!("{name} is {value}, but must be from 1 to {most}")))
            }
            None => Ok(()),
        }
    }

    /// A line for each call would drown a terminal, and is what a log collector wants.
    pub(crate) fn logs_calls(&self) -> bool {
        self.log_calls.unwrap_or(self.log_format == LogFormat::Json)
    }

    /// From `NAME=SOURCE`, or a source that is its own name.
    pub fn declare_model(&mut self, declaration: &str) -> Result<(), SettingsError> {
        let (name, source) = declaration.split_once('=').unwrap_or((declaration, declaration));
        if name.is_empty() || source.is_empty() {
            let message = format!("--model {declaration:?} is not of the form NAME=SOURCE");
            return Err(SettingsError(message));
        }
        let is_hub_name = source.matches('/').count() == 1 && !source.starts_with(['.', '/']);
        // Overrides from the settings file stay.
        let model = self.models.entry(name.to_owned()).or_default();
        (model.hub, model.path) = match is_hub_name && !Path::new(source).exists() {
            true => (Some(source.to_owned()), None),
            false => (None, Some(source.into())),
        };
        Ok(())
    }
}
