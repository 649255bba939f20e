//! The optional file of exact embeddings for the graph's hubs.

use bytes::Bytes;
use featherdex_encoder::Embedding;
use featherdex_store::{FileName, Folder, StoreError};

use crate::Result;
use crate::cache::TextKey;

/// Sorted keys, then their vectors in the same order.
pub struct Hubs {
    pub number: u64,
    keys: Bytes,
    vectors: Bytes,
    dimension: usize,
}

impl Hubs {
    /// How many fit a file of `bytes`.
    pub fn capacity(bytes: u64, dimension: usize) -> usize {
        bytes.saturating_sub(Folder::FRAME_BYTES as u64) as usize / entry_bytes(dimension)
    }

    pub fn write(
        folder: &Folder,
        number: u64,
        mut entries: Vec<(TextKey, Embedding)>,
    ) -> Result<()> {
        entries.sort_unstable_by_key(|entry| entry.0);
        entries.dedup_by_key(|entry| entry.0);
        let keys = entries.iter().flat_map(|entry| entry.0);
        let vectors = entries.iter().flat_map(|entry| entry.1.iter().flat_map(|v| v.to_le_bytes()));
        folder.write(FileName::Hubs(number), &keys.chain(vectors).collect::<Vec<u8>>())?;
        Ok(())
    }

    pub fn open(folder: &Folder, number: u64, dimension: usize) -> Result<Self> {
        let name = FileName::Hubs(number);
        let mut keys = folder.read(name)?;
        if !keys.len().is_multiple_of(entry_bytes(dimension)) {
            return Err(StoreError::damaged(&folder.path(name), "it holds part of an entry").into());
        }
        let vectors = keys.split_off(keys.len() / entry_bytes(dimension) * size_of::<TextKey>());
        Ok(Self { number, keys, vectors, dimension })
    }

    pub fn file_bytes(&self) -> u64 {
        (Folder::FRAME_BYTES + self.keys.len() + self.vectors.len()) as u64
    }

    pub fn get(&self, key: &TextKey) -> Option<Embedding> {
        let at = self.keys.as_chunks().0.binary_search(key).ok()?;
        let values = &self.vectors.as_chunks().0[at * self.dimension..][..self.dimension];
        Some(values.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect())
    }
}

fn entry_bytes(dimension: usize) -> usize {
    size_of::<TextKey>() + dimension * size_of::<f32>()
}
