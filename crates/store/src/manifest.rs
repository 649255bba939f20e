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
    #[prost(bool, tag = "7")]
    pub keyword_index: bool,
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
    /// The documents file's number, if it is not the segment's.
    #[prost(uint64, optional, tag = "6")]
    pub documents: Option<u64>,
    #[prost(uint64, optional, tag = "7")]
    pub keywords: Option<u64>,
}

impl SegmentEntry {
    pub fn documents_number(&self) -> u64 {
        self.documents.unwrap_or(self.number)
    }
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
        let (name, path) = (FileName::Manifest(number), folder.path(FileName::Manifest(number)));
        let manifest =
            Self::decode(folder.read(name)?).map_err(|it| StoreError::damaged(&path, it))?;
        manifest.check(number, &path).map(|()| manifest)
    }

    pub(crate) fn check(&self, number: u64, path: &str) -> Result<()> {
        // Counting goes on from these, and must not wrap.
        let has_room = self.numbers().chain([number, self.log_start]).all(|it| it < u64::MAX / 2);
        let has_sound_budget =
            self.settings.index_budget.is_none_or(|it| it > 0.0 && it.is_finite());
        match has_room
            && has_sound_budget
            && (1..=MOST_DIMENSIONS).contains(&self.settings.dimension)
        {
            true => Ok(()),
            false => Err(StoreError::damaged(path, "a number in it is out of range")),
        }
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
            files.extend([FileName::Text, FileName::Index].map(|part| part(segment.number)));
            files.insert(FileName::Documents(segment.documents_number()));
            files.extend(segment.keywords.map(FileName::Keywords));
            files.insert(FileName::Codebook(segment.codebook));
        }
        files.into_iter()
    }

    /// The commit point.
    pub fn publish(&self, folder: &Folder, number: u64) -> Result<()> {
        folder.write(FileName::Manifest(number), &self.encode_to_vec())
    }

    /// Those of the files that it names.
    pub fn numbers(&self) -> impl Iterator<Item = u64> {
        self.files().filter_map(FileName::number)
    }

    /// Deletes every file that this manifest, which is number `number`, does not need.
    /// A build may be writing files meanwhile only under numbers that are spared.
    pub fn sweep(
        &self,
        folder: &Folder,
        number: u64,
        is_spared: impl Fn(u64) -> bool,
    ) -> Result<()> {
        let needed: HashSet<FileName> = self.files().collect();
        // Manifests sort first, so none outlives the files that it names.
        for (name, _) in folder.files()? {
            let is_needed = match name {
                FileName::Manifest(it) => it == number,
                FileName::Log(it) => it >= self.log_start,
                FileName::Dropped => true,
                _ => needed.contains(&name) || name.number().is_some_and(&is_spared),
            };
            if !is_needed {
                folder.delete(name)?;
            }
        }
        Ok(())
    }
}
