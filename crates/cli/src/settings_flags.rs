//! The flags of `serve`, `worker`, `doctor` and `build`. Each is also a key of the settings file
//! and a FEATHERDEX_* variable.

use std::path::PathBuf;

use clap::Args;
use featherdex_server::{Settings, SettingsError};
use serde::Serialize;

/// For clients and servers alike.
#[derive(Args, Clone, Serialize)]
pub struct AccessFlags {
    /// The key to send. A server accepts each one given, as SECRET[:ROLE[:COLLECTION]...]
    #[arg(
        long,
        global = true,
        env = "FEATHERDEX_API_KEY",
        hide_env_values = true,
        value_name = "KEY",
        help_heading = "Access"
    )]
    pub api_key: Vec<String>,
    /// A PEM certificate: a server's own, or a client's for mutual TLS
    #[arg(
        long,
        global = true,
        env = "FEATHERDEX_TLS_CERT",
        value_name = "FILE",
        help_heading = "Access"
    )]
    pub tls_cert: Option<String>,
    /// That certificate's private key
    #[arg(
        long,
        global = true,
        env = "FEATHERDEX_TLS_KEY",
        value_name = "FILE",
        help_heading = "Access"
    )]
    pub tls_key: Option<String>,
    /// For clients: the authority of an https:// server, as PEM [default: the system's]
    #[arg(
        long,
        global = true,
        env = "FEATHERDEX_TLS_CA",
        value_name = "FILE",
        help_heading = "Access"
    )]
    #[serde(skip)]
    pub tls_ca: Option<PathBuf>,
}

#[derive(Args, Serialize)]
pub struct ServeFlags {
    /// Where collections are kept, or with --store their cache [default: featherdex-data]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<String>,
    /// Memory for popular passages' embeddings; 0 turns it off [default: 32MiB]
    #[arg(long, value_name = "SIZE")]
    embedding_cache: Option<String>,
    /// Memory for the fields that filters read [default: 64MiB]
    #[arg(long, value_name = "SIZE")]
    filter_cache: Option<String>,
    /// Memory for one index build, past which it is sharded [default: 512MiB]
    #[arg(long, value_name = "SIZE")]
    build_memory: Option<String>,
    /// Buffered passages at which a busy collection is indexed [default: 32768]
    #[arg(long, value_name = "N")]
    buffer_passages: Option<String>,
    /// Time without writes after which a collection is indexed [default: 3]
    #[arg(long, value_name = "N")]
    idle_seconds: Option<String>,
    /// Write each search's query to the log
    #[arg(long)]
    log_queries: bool,
    #[command(flatten)]
    #[serde(flatten)]
    pub worker: WorkerFlags,
    #[command(flatten)]
    #[serde(flatten)]
    storage: StoreFlags,
    #[command(flatten)]
    #[serde(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    #[serde(flatten)]
    remote: RemoteFlags,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Object storage")]
struct StoreFlags {
    /// Keep collections at s3://BUCKET/PREFIX, gs://, az:// or file://
    #[arg(long, value_name = "URL")]
    store: Option<String>,
    /// Be a replica, which follows the store and refuses writes
    #[arg(long)]
    read_only: bool,
    /// Disk for the store's cache, in the data folder [default: 10GiB]
    #[arg(long, value_name = "SIZE")]
    store_cache: Option<String>,
    /// Memory for open collections, past which the least used are closed [default: 1GiB]
    #[arg(long, value_name = "SIZE")]
    open_memory: Option<String>,
    /// Time after which an unused collection is closed; 0 for never [default: 300]
    #[arg(long, value_name = "N")]
    close_seconds: Option<String>,
    /// The longest that a read may lag behind another server's writes [default: 1]
    #[arg(long, value_name = "N")]
    refresh_seconds: Option<String>,
    /// Time that replaced files stay in the store, for readers [default: 600]
    #[arg(long, value_name = "N")]
    grace_seconds: Option<String>,
}

#[derive(Args, Serialize)]
pub struct WorkerFlags {
    /// The address to listen on [default: 127.0.0.1:7433, and 7434 for a worker]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// Print the URL once ready, and stop when standard input closes or the parent process ends
    #[arg(long)]
    attached: bool,
    /// Time that calls get to finish at shutdown [default: 20]
    #[arg(long, value_name = "N")]
    shutdown_seconds: Option<String>,
    /// Time that it goes on taking calls at shutdown, while reporting not ready [default: 0]
    #[arg(long, value_name = "N")]
    drain_seconds: Option<String>,
    /// Time after which a client is asked to reconnect, to balance replicas; 0 for never [default: 0]
    #[arg(long, value_name = "N")]
    connection_seconds: Option<String>,
    /// Whether to log a line for each call [default: only in JSON logs]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    log_calls: Option<String>,
    /// Allow listening beyond loopback without an API key
    #[arg(long, help_heading = "Access")]
    insecure: bool,
    /// Let web pages from this origin call the server, such as https://app.example; repeatable
    #[arg(long, value_name = "ORIGIN", help_heading = "Access")]
    allow_origin: Vec<String>,
    /// A further name that HTTP clients may reach it by, such as a proxy's; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Access")]
    allow_host: Vec<String>,
    /// Require client certificates from an authority in this PEM file
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    tls_client_ca: Option<String>,
    /// The largest request [default: 64MiB]
    #[arg(long, value_name = "SIZE", help_heading = "Limits")]
    max_request_bytes: Option<String>,
    /// Calls under way at once [default: 512]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_concurrent_requests: Option<String>,
    /// Open connections [default: 1024]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_connections: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    pub common: CommonFlags,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Limits")]
struct LimitFlags {
    /// The largest reply to Get or Search [default: 256MiB]
    #[arg(long, value_name = "SIZE")]
    max_reply_bytes: Option<String>,
    /// A document's text [default: 16MiB]
    #[arg(long, value_name = "SIZE")]
    max_document_bytes: Option<String>,
    /// A query [default: 64KiB]
    #[arg(long, value_name = "SIZE")]
    max_query_bytes: Option<String>,
    /// A filter with its parameters [default: 64KiB]
    #[arg(long, value_name = "SIZE")]
    max_filter_bytes: Option<String>,
    /// A document's metadata, as JSON [default: 64KiB]
    #[arg(long, value_name = "SIZE")]
    max_metadata_bytes: Option<String>,
    /// Levels of metadata [default: 16]
    #[arg(long, value_name = "N")]
    max_metadata_depth: Option<String>,
    /// A document's id [default: 1024]
    #[arg(long, value_name = "SIZE")]
    max_id_bytes: Option<String>,
    /// A new collection's name [default: 128]
    #[arg(long, value_name = "SIZE")]
    max_name_bytes: Option<String>,
    /// Documents or ids in one call [default: 100000]
    #[arg(long, value_name = "N")]
    max_documents_per_call: Option<String>,
    /// Hits of one search [default: 1000]
    #[arg(long, value_name = "N")]
    max_k: Option<String>,
}

#[derive(Args, Serialize)]
pub struct EncoderFlags {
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
    /// The key that the workers want
    #[arg(long, value_name = "KEY")]
    worker_api_key: Option<String>,
    /// The authority of https:// workers, as PEM [default: the system's]
    #[arg(long, value_name = "FILE")]
    worker_tls_ca: Option<String>,
    /// The certificate to show to workers that want one
    #[arg(long, value_name = "FILE")]
    worker_tls_cert: Option<String>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE")]
    worker_tls_key: Option<String>,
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
    /// text or json [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<String>,
    /// Declare a model, from a folder or the Hub's OWNER/REPOSITORY; repeatable
    #[arg(long, value_name = "NAME=SOURCE", help_heading = "Models")]
    #[serde(skip)]
    pub model: Vec<String>,
    /// The model of collections that name none [default: Xenova/all-MiniLM-L6-v2]
    #[arg(long, value_name = "NAME", help_heading = "Models")]
    pub default_model: Option<String>,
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
    pub fn settings(
        &self,
        all: &impl Serialize,
        access: &AccessFlags,
    ) -> Result<Settings, SettingsError> {
        #[derive(Serialize)]
        struct Both<'a, T> {
            #[serde(flatten)]
            all: &'a T,
            #[serde(flatten)]
            access: &'a AccessFlags,
        }
        let mut settings = Settings::load(self.config.as_deref(), &Both { all, access })?;
        self.model.iter().try_for_each(|declaration| settings.declare_model(declaration))?;
        Ok(settings)
    }
}
