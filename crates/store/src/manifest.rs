//! The manifest names the files that make up a collection. The highest number counts.

use std::collections::{BTreeSet, HashSet};

use prost::Message;

use crate::{FileName, Folder, Result, StoreError};

const MOST_DIMENSIONS: u32 = 1 << 16;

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
        let damaged =
            |reason: &dyn ToString| StoreError::damaged(&folder.path(name), reason.to_string());
        let manifest = Self::decode(folder.read(name)?).map_err(|error| damaged(&error))?;
        // Counting goes on from these, and must not wrap.
        let mut numbers = manifest.numbers().chain([number, manifest.log_start]);
        let has_room = numbers.all(|number| number < u64::MAX / 2);
        let has_sound_budget =
            manifest.settings.index_budget.is_none_or(|it| it > 0.0 && it.is_finite());
        if !has_room
            || !has_sound_budget
            || !(1..=MOST_DIMENSIONS).contains(&manifest.settings.dimension)
        {
            return Err(damaged(&"a number in it is out of range"));
        }
        drop(numbers);
        Ok(manifest)
    }

    /// The number of the one that counts, among a folder's files.
    pub fn newest(files: &[(FileName, u64)]) -> Option<u64> {
        let numbers = files.iter().filter_map(|(name, _)| match name {
            FileName::Manifest(number) => Some(*number),
            _ => None,
        });
        numbers.max()
    }

    /// All that it names, each once.
    pub fn files(&self) -> impl Iterator<Item = FileName> + use<> {
        let mut files: BTreeSet<_> = self.hubs.map(FileName::Hubs).into_iter().collect();
        for segment in &self.segments {
            let parts = [FileName::Text, FileName::Documents, FileName::Index];
            files.extend(parts.map(|part| part(segment.number)));
            files.insert(FileName::Codebook(segment.codebook));
        }
        files.into_iter()
    }

    /// The commit point.
    pub fn publish(&self, folder: &Folder, number: u64) -> Result<()> {
        folder.write(FileName::Manifest(number), &self.encode_to_vec())
    }

    /// Those of its segments, codebooks and hubs.
    pub fn numbers(&self) -> impl Iterator<Item = u64> {
        self.segments.iter().flat_map(|entry| [entry.number, entry.codebook]).chain(self.hubs)
    }

    /// Deletes every file that this manifest, which is number `number`, does not need.
    /// A build may be writing files meanwhile only under numbers that are spared.
    pub fn sweep(
        &self,
        folder: &Folder,
        number: u64,
        is_spared: impl Fn(u64) -> bool,
    ) -> Result<()> {
        let needed: HashSet<u64> = self.numbers().collect();
        // Manifests sort first, so none outlives the files that it names.
        for (name, _) in folder.files()? {
            let is_needed = match name {
                FileName::Manifest(it) => it == number,
                FileName::Log(it) => it >= self.log_start,
                FileName::Dropped => true,
                FileName::Codebook(it)
                | FileName::Text(it)
                | FileName::Documents(it)
                | FileName::Index(it)
                | FileName::Hubs(it) => needed.contains(&it) || is_spared(it),
            };
            if !is_needed {
                folder.delete(name)?;
            }
        }
        Ok(())
    }
}
