//! The flags of `serve`, `worker` and `doctor`. Each is also a key of the settings file
//! and a FEATHERDEX_* variable.

use std::path::PathBuf;

use clap::Args;
use featherdex_server::{Settings, SettingsError};
use serde::Serialize;

#[derive(Args, Serialize)]
pub struct ServeFlags {
    /// Where collections are kept [default: featherdex-data]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<String>,
    /// Memory for popular passages' embeddings; 0 turns it off [default: 32MiB]
    #[arg(long, value_name = "SIZE")]
    embedding_cache: Option<String>,
    /// Memory for one index build, past which it is sharded [default: 512MiB]
    #[arg(long, value_name = "SIZE")]
    build_memory: Option<String>,
    /// Buffered passages at which a busy collection is indexed [default: 32768]
    #[arg(long, value_name = "N")]
    buffer_passages: Option<String>,
    /// Time without writes after which a collection is indexed [default: 3]
    #[arg(long, value_name = "N")]
    idle_seconds: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    pub worker: WorkerFlags,
    #[command(flatten)]
    #[serde(flatten)]
    remote: RemoteFlags,
}

#[derive(Args, Serialize)]
pub struct WorkerFlags {
    /// The address to listen on [default: 127.0.0.1:7433, and 7434 for a worker]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// Time that calls get to finish at shutdown [default: 20]
    #[arg(long, value_name = "N")]
    shutdown_seconds: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    pub common: CommonFlags,
}

#[derive(Args, Serialize)]
pub struct DoctorFlags {
    #[command(flatten)]
    #[serde(flatten)]
    pub common: CommonFlags,
    #[command(flatten)]
    #[serde(flatten)]
    remote: RemoteFlags,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Remote workers")]
struct RemoteFlags {
    /// A `featherdex worker` to send work to; repeatable, and a name may stand for many
    #[arg(long, value_name = "URL")]
    worker: Vec<String>,
    /// How long a call waits when every worker is away [default: 10]
    #[arg(long, value_name = "N")]
    worker_wait_seconds: Option<String>,
}

#[derive(Args, Serialize)]
pub struct CommonFlags {
    /// A TOML settings file; FEATHERDEX_* variables and flags override it
    #[arg(long, env = "FEATHERDEX_CONFIG", value_name = "FILE")]
    #[serde(skip)]
    config: Option<PathBuf>,
    /// What to log, such as debug or warn [default: info,ort=warn]
    #[arg(long, value_name = "FILTER")]
    log: Option<String>,
    /// Declare a model, from a folder or the Hub's OWNER/REPOSITORY; repeatable
    #[arg(long, value_name = "NAME=SOURCE", help_heading = "Models")]
    #[serde(skip)]
    model: Vec<String>,
    /// The model of collections that name none [default: Xenova/all-MiniLM-L6-v2]
    #[arg(long, value_name = "NAME", help_heading = "Models")]
    default_model: Option<String>,
    /// Time after which an unused model is unloaded; 0 for never [default: 600]
    #[arg(long, value_name = "N", help_heading = "Models")]
    model_idle_seconds: Option<String>,
    /// Where models and ONNX Runtime are downloaded to [default: the user's cache folder]
    #[arg(long, value_name = "DIR", help_heading = "Models")]
    cache_dir: Option<String>,
    /// auto, cpu, cuda, cuda:N or coreml; repeatable [default: auto]
    #[arg(long, value_name = "DEVICE", help_heading = "Devices")]
    device: Vec<String>,
    /// auto, int8 or float [default: auto, which is int8 on CPUs if the model has it]
    #[arg(long, value_name = "KIND", help_heading = "Devices")]
    weights: Option<String>,
    /// The ONNX Runtime library [default: found or fetched]
    #[arg(long, value_name = "FILE", help_heading = "Devices")]
    onnx_runtime: Option<String>,
    /// Encoder workers on the CPU, each using one core [default: all cores]
    #[arg(long, value_name = "N", help_heading = "Devices")]
    cpu_workers: Option<String>,
    /// The most memory that one model takes on a CUDA device [default: no limit]
    #[arg(long, value_name = "SIZE", help_heading = "Devices")]
    gpu_memory: Option<String>,
    /// The most texts in a batch [default: found by a short profile]
    #[arg(long, value_name = "N", help_heading = "Devices")]
    batch_size: Option<String>,
    /// The most tokens in a batch, with its padding [default: 16384]
    #[arg(long, value_name = "N", help_heading = "Devices")]
    batch_tokens: Option<String>,
    /// Time after which a batch counts as hanging and is retried [default: 120]
    #[arg(long, value_name = "N", help_heading = "Devices")]
    batch_timeout_seconds: Option<String>,
    /// Searches, and writes, that may be at the workers at once [default: 128]
    #[arg(long, value_name = "N", help_heading = "Devices")]
    queue_limit: Option<String>,
}

impl CommonFlags {
    /// `all` are the command's flags, of which these are a part.
    pub fn settings(&self, all: &impl Serialize) -> Result<Settings, SettingsError> {
        let mut settings = Settings::load(self.config.as_deref(), all)?;
        self.model.iter().try_for_each(|declaration| settings.declare_model(declaration))?;
        Ok(settings)
    }
}
