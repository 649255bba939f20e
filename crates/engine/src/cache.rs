//! Embeddings of popular passages, in memory.

use featherdex_encoder::{Embedding, Encoder, Weights};
use quick_cache::Weighter;
use sha2::{Digest, Sha256};

/// What an entry costs besides its vector.
const ENTRY_OVERHEAD: u64 = 96;

/// Names an embedding by what it depends on, so it can never be stale, and
/// survives every renumbering.
pub type TextKey = [u8; 16];

/// The encoder's weights must be settled.
pub fn text_key(encoder: &Encoder, text: &str) -> TextKey {
    let (fingerprint, text) = (&encoder.info().fingerprint, encoder.readable_start(text));
    let is_int8 = u8::from(encoder.weights() == Some(Weights::Int8));
    let digest = Sha256::new()
        .chain_update(fingerprint)
        .chain_update([is_int8])
        .chain_update(text)
        .finalize();
    std::array::from_fn(|at| digest[at])
}

#[derive(Clone)]
pub struct ByBytes;

impl Weighter<TextKey, Embedding> for ByBytes {
    fn weight(&self, _: &TextKey, embedding: &Embedding) -> u64 {
        size_of_val(&**embedding) as u64 + ENTRY_OVERHEAD
    }
}

/// Its eviction resists scans, so one exhaustive search does not empty it.
pub type EmbeddingCache = quick_cache::sync::Cache<TextKey, Embedding, ByBytes>;

pub fn embedding_cache(bytes: usize) -> Option<EmbeddingCache> {
    (bytes > 0).then(|| EmbeddingCache::with_weighter(bytes / 1600 + 1, bytes as u64, ByBytes))
}
