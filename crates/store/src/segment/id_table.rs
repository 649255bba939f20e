//! Finds documents by id at eight bytes of memory each.

use std::hash::{BuildHasher, RandomState};

use roaring::RoaringBitmap;

use crate::{Result, StoreError};

pub struct IdTable {
    /// Keyed by chance, so that nobody can choose ids that collide.
    hasher: RandomState,
    /// Hashes and document numbers, sorted.
    entries: Vec<(u32, u32)>,
    /// The documents whose ids could not be read. With any, not finding an id proves nothing.
    pub gaps: RoaringBitmap,
}

impl IdTable {
    pub fn new(ids: impl Iterator<Item = Result<String>>) -> Result<Self> {
        let mut table =
            Self { hasher: RandomState::new(), entries: Vec::new(), gaps: RoaringBitmap::new() };
        for (id, document) in ids.zip(0..) {
            match id {
                Err(StoreError::Damaged { .. }) => _ = table.gaps.insert(document),
                id => table.entries.push((table.hash(&id?), document)),
            }
        }
        table.entries.sort_unstable();
        table.entries.shrink_to_fit();
        Ok(table)
    }

    /// The documents that may have this id.
    pub fn candidates(&self, id: &str) -> impl Iterator<Item = u32> {
        let hash = self.hash(id);
        let from = self.entries.partition_point(|entry| entry.0 < hash);
        self.entries[from..].iter().take_while(move |entry| entry.0 == hash).map(|entry| entry.1)
    }

    fn hash(&self, id: &str) -> u32 {
        self.hasher.hash_one(id) as u32
    }
}
