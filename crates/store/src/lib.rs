//! The files of a collection: a log, immutable segments and numbered manifests.
//!
//! Every file is written once, carries its format version and is checksummed.
//! docs/format.md describes the bytes.

mod archive;
mod blocks;
mod chain;
mod disk;
mod error;
mod folder;
mod frame;
mod local;
mod log;
mod manifest;
mod records;
mod segment;
pub mod simulated;
mod storage;

pub use archive::Archive;
pub use blocks::Outline;
pub use chain::{Build, Chain, Head, Link, random_number};
pub use disk::{Disk, DiskFile};
pub use error::{Result, StoreError};
pub use folder::{FileName, Folder};
pub use frame::{FORMAT_VERSION, header};
pub use local::LocalStorage;
pub use log::{LogBatch, LoggedDocument, MetadataUpdate, Replay};
pub use manifest::{Manifest, SegmentEntry, StoredSettings};
pub use records::{Effort, RecordReader};
pub use segment::{
    DocumentHead, DocumentsWriter, Segment, SegmentSizes, SegmentWriter, next_serial,
};
pub use storage::{Listing, Object, SharedStorage, Storage, Upload, Wanted};
