use std::time::Duration;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

#[derive(Clone, Debug)]
pub struct EngineSettings {
    /// Memory for the embeddings of popular passages, over all collections.
    pub embedding_cache_bytes: usize,
    /// Memory for the values of fields that filters read, over all collections.
    pub filter_cache_bytes: usize,
    /// The working memory of one index build.
    pub build_memory_bytes: usize,
    /// Buffered passages at which a collection is indexed although writes go on.
    pub buffer_passages: usize,
    /// The same, for buffered text, ids and metadata.
    pub buffer_text_bytes: u64,
    /// How long a collection must go without writes to count as idle.
    pub idle_after: Duration,
    /// Whether it indexes, merges and collects in the background.
    pub runs_upkeep: bool,
    pub limits: Limits,
}

impl Default for EngineSettings {
    fn default() -> Self {
        Self {
            embedding_cache_bytes: 32 * MIB,
            filter_cache_bytes: 64 * MIB,
            build_memory_bytes: 512 * MIB,
            // Enough to train a codebook that never needs replacing, and scanned in 2 ms.
            buffer_passages: 32_768,
            buffer_text_bytes: 128 * MIB as u64,
            idle_after: Duration::from_secs(3),
            runs_upkeep: true,
            limits: Limits::default(),
        }
    }
}

/// For collections in a shared store.
#[derive(Clone, Copy, Debug)]
pub struct StoreSettings {
    pub read_only: bool,
    pub open_memory_bytes: u64,
    /// How long a collection stays open without use.
    pub close_after: Duration,
    /// A call sees every write that was acknowledged longer ago than this.
    pub refresh_every: Duration,
    /// How long a file stays after the last manifest that names it.
    pub grace: Duration,
}

impl Default for StoreSettings {
    fn default() -> Self {
        Self {
            read_only: false,
            open_memory_bytes: 1 << 30,
            close_after: Duration::from_secs(300),
            refresh_every: Duration::from_secs(1),
            grace: Duration::from_secs(600),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub document_bytes: usize,
    pub query_bytes: usize,
    pub filter_bytes: usize,
    pub metadata_bytes: usize,
    pub metadata_depth: usize,
    pub id_bytes: usize,
    /// For new collections.
    pub name_bytes: usize,
    pub documents_per_call: usize,
    pub k: usize,
    pub reply_bytes: usize,
}

impl Limits {
    /// A name is also a folder's.
    pub const MOST_NAME_BYTES: usize = 255;
    /// A document may be one block of a segment.
    pub const MOST_DOCUMENT_BYTES: usize = 128 * MIB;
    /// Protocol Buffers decoders stop at 100 messages, and a level takes three.
    pub const MOST_METADATA_DEPTH: usize = 30;
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            document_bytes: 16 * MIB,
            query_bytes: 64 * KIB,
            filter_bytes: 64 * KIB,
            metadata_bytes: 64 * KIB,
            metadata_depth: 16,
            id_bytes: KIB,
            name_bytes: 128,
            documents_per_call: 100_000,
            k: 1000,
            reply_bytes: 256 * MIB,
        }
    }
}
