//! Collections: writes, searches and background upkeep, over the index, the store and the encoder.
//!
//! Every transport calls [`Engine`], so validation and errors exist once. All
//! calls block; none belongs on an async runtime's threads.

mod add;
mod cache;
mod catalog;
mod collection;
mod columns;
mod engine;
mod error;
mod hubs;
mod keywords;
mod layout;
mod listing;
mod opening;
mod progress;
mod recovery;
mod remote;
mod run;
mod search;
mod select;
mod settings;
mod snapshot;
mod stats;
mod types;
mod upkeep;
mod validate;
mod verify;
mod write;

pub use engine::Engine;
pub use error::{EngineError, Result};
pub use featherdex_encoder::{Cancel, CancelGuard};
pub use listing::{Listing, Page};
pub use progress::Progress;
pub use recovery::Repair;
pub use remote::{BuiltSegment, Published, Share};
pub use search::{
    Hit, Provisional, Rerank, SearchMode, SearchRequest, SearchResult, SearchStats, SearchStrategy,
    SearchTimes,
};
pub use select::FilterText;
pub use settings::{EngineSettings, Limits, StoreSettings};
pub use stats::{CollectionInfo, CollectionStats, DiskUsage};
pub use types::{CollectionConfig, Document, LongText, Metadata};
pub use upkeep::ReindexStatus;
pub use verify::Verdict;
pub use write::{MetadataChange, Target, Written};
