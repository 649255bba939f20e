//! The manifest names the files that make up a collection. The highest number counts.

use std::collections::HashSet;

use prost::Message;

use crate::{FileName, Folder, Result, StoreError};

#[derive(Clone, PartialEq, Message)]
pub struct StoredSettings {
    #[prost(string, tag = "1")]
    pub model: String,
    #[prost(string, tag = "2")]
    pub model_fingerprint: String,
    #[prost(uint32, tag = "3")]
    pub dimension: u32,
    /// Whether a long document is one passage instead of several.
    #[prost(bool, tag = "4")]
    pub truncate: bool,
    #[prost(double, optional, tag = "5")]
    pub index_budget: Option<f64>,
    #[prost(uint64, tag = "6")]
    pub hub_cache_bytes: u64,
}

#[derive(Clone, PartialEq, Message)]
pub struct SegmentEntry {
    #[prost(uint64, tag = "1")]
    pub number: u64,
    #[prost(uint64, tag = "2")]
    pub codebook: u64,
    /// A Roaring bitmap of deleted passages.
    #[prost(bytes = "vec", tag = "3")]
    pub deleted: Vec<u8>,
    #[prost(uint64, tag = "4")]
    pub deleted_documents: u64,
    #[prost(uint64, tag = "5")]
    pub deleted_text_bytes: u64,
}

#[derive(Clone, PartialEq, Message)]
pub struct Manifest {
    #[prost(message, required, tag = "1")]
    pub settings: StoredSettings,
    /// The segments hold the effect of exactly the log batches before this one.
    #[prost(uint64, tag = "2")]
    pub log_start: u64,
    #[prost(message, repeated, tag = "3")]
    pub segments: Vec<SegmentEntry>,
    #[prost(uint64, optional, tag = "4")]
    pub hubs: Option<u64>,
}

impl Manifest {
    pub fn load(folder: &Folder, number: u64) -> Result<Self> {
        let name = FileName::Manifest(number);
        Self::decode(folder.read(name)?).map_err(|e| StoreError::damaged(&folder.path(name), e))
    }

    /// The commit point.
    pub fn publish(&self, folder: &Folder, number: u64) -> Result<()> {
        folder.write(FileName::Manifest(number), &self.encode_to_vec())
    }

    /// Deletes every file that this manifest, which is number `number`, does not
    /// need. No build may be writing files meanwhile.
    pub fn sweep(&self, folder: &Folder, number: u64) -> Result<()> {
        let mut needed = HashSet::from([FileName::Manifest(number), FileName::Dropped]);
        needed.extend(self.hubs.map(FileName::Hubs));
        for segment in &self.segments {
            let parts = [FileName::Text, FileName::Documents, FileName::Index];
            needed.extend(parts.map(|part| part(segment.number)));
            needed.insert(FileName::Codebook(segment.codebook));
        }
        // Manifests sort first, so none outlives the files that it names.
        for (name, _) in folder.files()? {
            if !needed.contains(&name) && !matches!(name, FileName::Log(n) if n >= self.log_start) {
                folder.delete(name)?;
            }
        }
        Ok(())
    }
}
