//! The command line.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::{Args, Parser, Subcommand, ValueEnum};
use featherdex_api::DEFAULT_ADDRESS;
use featherdex_ingest::Encoding;

use crate::settings_flags::{AccessFlags, DoctorFlags, ServeFlags, WorkerFlags};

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

#[derive(Subcommand)]
pub enum Command {
    /// Run the server
    Serve(Box<ServeFlags>),
    /// Run an encoder that servers can send work to
    Worker(Box<WorkerFlags>),
    /// Check the runtime, devices, workers and models, and measure their speed
    Doctor(Box<DoctorFlags>),
    #[command(flatten)]
    Client(ClientCommand),
}

#[derive(Subcommand)]
pub enum ClientCommand {
    /// Add text, Markdown and JSON Lines files and folders, creating the collection if needed
    Import(ImportArguments),
    /// Find the passages closest in meaning to a query
    Search(SearchArguments),
    /// Create an empty collection
    Create(CreateArguments),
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
    },
    /// Delete documents
    Delete {
        collection: String,
        #[arg(required = true)]
        ids: Vec<String>,
    },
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
    /// The index's size as a share of the raw text, such as 0.05 [default: about 64 bytes a passage]
    #[arg(long, value_name = "SHARE")]
    pub index_budget: Option<f64>,
    /// Disk for exact embeddings of the graph's hubs, such as 10MB [default: none]
    #[arg(long, value_name = "SIZE", alias = "hub-cache")]
    pub hub_cache_bytes: Option<ByteSize>,
    /// Keep a keyword index (not implemented yet; the server refuses it)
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

#[derive(Args)]
pub struct ImportArguments {
    pub collection: String,
    #[arg(required = true)]
    pub paths: Vec<PathBuf>,
    /// Read every file as this, whatever its extension
    #[arg(long, value_enum)]
    pub format: Option<Format>,
    /// The encoding of files without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    /// Each file is one document
    Text,
    /// Each line is one JSON object
    Jsonl,
}

fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        "not a known encoding; try utf-16le, windows-1252, gbk or shift_jis".to_owned()
    })
}

#[derive(Args)]
pub struct SearchArguments {
    pub collection: String,
    pub query: String,
    /// Passages to return [default: 10]
    #[arg(short, long, value_name = "N")]
    pub k: Option<u32>,
    /// The share of the true top k wanted on average [default: 0.95]
    #[arg(long, value_name = "SHARE")]
    pub target_recall: Option<f64>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// How to choose the passages to recompute
    #[arg(long, value_enum, default_value_t = Strategy::Adaptive, help_heading = "Tuning")]
    pub strategy: Strategy,
    /// The width of the graph walk
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    pub ef: Option<u32>,
    /// Two-level: the share of the nodes seen that is recomputed [default: 0.1]
    #[arg(long, value_name = "SHARE", help_heading = "Tuning")]
    pub alpha: Option<f64>,
    /// Two-level and best-first: passages to collect across hops before recomputing
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    pub batch_size: Option<u32>,
    /// The most embeddings the search may need
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    pub max_recomputes: Option<u32>,
    /// Neither read nor fill the embedding caches
    #[arg(long, help_heading = "Tuning")]
    pub skip_cache: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Strategy {
    /// Rank by codes, then recompute until the target recall is expected
    Adaptive,
    /// Walk on exact scores, recomputing the best share of the nodes seen
    TwoLevel,
    /// Walk on exact scores, recomputing every node seen
    BestFirst,
    /// Recompute nothing; scores are estimates
    CodesOnly,
    /// Recompute everything
    Exhaustive,
}
