//! The command line.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use featherdex_api::DEFAULT_ADDRESS;

use crate::file_flags::{ImportArguments, SyncArguments};
use crate::search_flags::{FilterFlags, SearchArguments, assignment};
use crate::settings_flags::{AccessFlags, EncoderFlags, ServeFlags, WorkerFlags};

/// A vector search server that stores no embeddings.
#[derive(Parser)]
#[command(name = "featherdex", version)]
pub struct Arguments {
    /// The server that client commands talk to
    #[arg(long, global = true, env = "FEATHERDEX_URL", default_value_t = format!("http://{DEFAULT_ADDRESS}"))]
    pub url: String,
    #[command(flatten)]
    pub access: AccessFlags,
    #[command(subcommand)]
    pub command: Command,
}

impl Arguments {
    /// Global flags are parsed for every command, so this refuses those that one would ignore.
    pub fn read() -> Self {
        let matches = Self::command().get_matches();
        let arguments = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        let unused: &[&str] = match arguments.command {
            Command::Client(_) | Command::Mcp { .. } => &[],
            Command::Copy(_) => &["url", "tls_ca", "api_key", "tls_cert", "tls_key"],
            _ => &["url", "tls_ca"],
        };
        let is_given = |name: &&&str| matches.value_source(name) == Some(ValueSource::CommandLine);
        if let Some(&name) = unused.iter().find(is_given) {
            let hint = match name {
                "tls_ca" => "; a server takes --tls-client-ca and --worker-tls-ca",
                "url" => "; a server takes --listen",
                _ => "",
            };
            let flag = name.replace('_', "-");
            let message = format!("--{flag} is for commands that call a server{hint}");
            Self::command().error(ErrorKind::ArgumentConflict, message).exit();
        }
        arguments
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the server
    Serve(Box<ServeFlags>),
    /// Run an encoder that servers can send work to
    Worker(Box<WorkerFlags>),
    /// Check the runtime, devices, workers and models, and measure their speed
    Doctor(Box<EncoderFlags>),
    /// Copy a collection between data folders and stores, without embedding anything
    Copy(crate::copy::CopyArguments),
    /// The steps of a bulk build into a store, which `featherdex.ray` runs
    #[command(subcommand)]
    Build(Box<crate::bulk::Step>),
    /// Serve a running server's collections to an AI assistant, over MCP on standard input and output
    Mcp {
        /// Also offer the tools that create collections, add and delete
        #[arg(long)]
        allow_writes: bool,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Parses one file for an import, in a process of its own
    #[command(name = featherdex_ingest::READ_COMMAND, hide = true)]
    ReadFile { job: String },
    #[command(flatten)]
    Client(ClientCommand),
}

#[derive(Subcommand)]
pub enum ClientCommand {
    /// Add files and folders, creating the collection if needed
    Import(ImportArguments),
    /// Keep a collection equal to a folder, embedding only what changed
    Sync(SyncArguments),
    /// Find the passages that answer a query
    Search(Box<SearchArguments>),
    /// Create an empty collection
    Create(CreateArguments),
    /// Change a collection's settings
    Configure {
        collection: String,
        /// Build or remove the keyword index
        #[arg(long, value_name = "BOOL", required = true, action = clap::ArgAction::Set)]
        keyword_index: bool,
    },
    /// Print documents' text
    Get {
        collection: String,
        #[arg(required = true)]
        ids: Vec<String>,
        /// Print JSON Lines with ids and metadata, which `import` takes back
        #[arg(long)]
        json: bool,
    },
    /// Write all documents as JSON Lines, which `import` takes back unchanged
    Export {
        collection: String,
        /// Where to write; it appears only once it is whole [default: standard output]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        #[command(flatten)]
        filter: FilterFlags,
    },
    /// Count documents
    Count {
        collection: String,
        #[command(flatten)]
        filter: FilterFlags,
    },
    /// Change documents' metadata, by id or by filter, without embedding
    Update(UpdateArguments),
    /// Delete documents, by id or by filter
    Delete(TargetArguments),
    /// List the collections
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show a collection's settings, and where its bytes are
    Info {
        collection: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Index buffered writes and erase deleted text now
    Compact { collection: String },
    /// Move a collection to another model, while it keeps serving
    Reindex(ReindexArguments),
    /// Check every file and document of a collection
    Verify { collection: String },
    /// Rebuild a damaged index from the stored text
    Repair {
        collection: String,
        /// Give up the documents in damaged blocks of text, to keep the others
        #[arg(long)]
        discard_unreadable: bool,
    },
    /// Save a collection with its index to one file, while it keeps serving
    Snapshot { collection: String, file: PathBuf },
    /// Make a new collection from a snapshot, without embedding anything
    Restore { collection: String, file: PathBuf },
    /// Show the server's models and workers
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Delete a collection and all of its documents
    Drop { collection: String },
}

#[derive(Args)]
pub struct ReindexArguments {
    pub collection: String,
    /// A model known to the server. The collection's current one cancels a reindex under way
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub model: String,
    /// Return as soon as it has started
    #[arg(long)]
    pub no_wait: bool,
}

#[derive(Args)]
pub struct CreateArguments {
    pub collection: String,
    /// A model known to the server [default: the server's]
    #[arg(long)]
    pub model: Option<String>,
    /// What happens to a document that is longer than the model reads
    #[arg(long, value_enum, default_value_t = LongText::Split)]
    pub long_text: LongText,
    /// The index's size as a share of the raw text, such as 0.05 [default: about 70 bytes a passage]
    #[arg(long, value_name = "SHARE")]
    pub index_budget: Option<f64>,
    /// Disk for exact embeddings of the graph's hubs, such as 10MB [default: none]
    #[arg(long, value_name = "SIZE")]
    pub hub_cache_bytes: Option<ByteSize>,
    /// Keep a keyword index for keyword and hybrid search
    #[arg(long)]
    pub keyword_index: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LongText {
    /// Several passages, so that all of the text can be found
    Split,
    /// One passage: all text is kept, and its start is embedded
    Truncate,
}

impl From<LongText> for featherdex_engine::LongText {
    fn from(choice: LongText) -> Self {
        match choice {
            LongText::Split => Self::Split,
            LongText::Truncate => Self::Truncate,
        }
    }
}

#[derive(Args)]
pub struct TargetArguments {
    pub collection: String,
    #[arg(required_unless_present = "filter", conflicts_with = "filter")]
    pub ids: Vec<String>,
    #[command(flatten)]
    pub filter: FilterFlags,
}

#[derive(Args)]
pub struct UpdateArguments {
    #[command(flatten)]
    pub target: TargetArguments,
    /// Set a top-level key. The value is JSON if it parses as that, and else text
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    pub set: Vec<(String, serde_json::Value)>,
    /// Remove a key
    #[arg(long, value_name = "KEY")]
    pub remove: Vec<String>,
    /// Remove all keys first
    #[arg(long)]
    pub replace: bool,
}
