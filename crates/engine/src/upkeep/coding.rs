//! Gets a code for every passage of a group: copied, encoded, or embedded and encoded.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use featherdex_encoder::Priority;
use featherdex_index::{Codebook, CodebookShape, Passage, spread};
use featherdex_store::FileName;

use super::Round;
use crate::run::StoredCodebook;
use crate::{EngineError, Result};

/// Exact vectors take at most this share of the build's memory at once.
const MEMORY_SHARE: usize = 4;
/// Enough to train on, whatever the memory.
const LEAST_CHUNK: usize = 4096;
/// Embedded only for training, in a group that is too large to be embedded once for both.
const TRAINING_SAMPLE: usize = 16_384;
/// Encoded between two looks at whether to stop.
const STRIDE: usize = 4096;

/// Exact vectors: borrowed from the buffer, or embedded just now.
type Vectors<'a> = Vec<Cow<'a, [f32]>>;

impl<'a> Round<'a> {
    /// Codes for runs that are buffered or already use `stored`.
    pub(super) fn reuse_codebook(
        &self,
        stored: &StoredCodebook,
        passages: &[Passage],
    ) -> Result<Vec<u8>> {
        let mut codes = Vec::with_capacity(passages.len() * stored.codebook.code_bytes());
        let indexed = |passage: &Passage| self.snapshot.runs[passage.part as usize].indexed();
        for stretch in passages.chunk_by(|a, b| indexed(a).is_some() == indexed(b).is_some()) {
            if indexed(&stretch[0]).is_none() {
                self.encode(&stored.codebook, &self.vectors(stretch)?, &mut codes)?;
            }
            for (passage, indexed) in stretch.iter().filter_map(|it| Some((it, indexed(it)?))) {
                codes.extend_from_slice(indexed.codes().get(passage.node));
            }
        }
        Ok(codes)
    }

    pub(super) fn train_codebook(
        &self,
        passages: &[Passage],
        shape: CodebookShape,
    ) -> Result<(Arc<StoredCodebook>, Vec<u8>)> {
        let memory = self.collection.shared.settings.build_memory_bytes / MEMORY_SHARE;
        let chunk = (memory / (shape.dimension * size_of::<f32>())).max(LEAST_CHUNK);
        let is_whole = passages.len() <= chunk;
        let sample =
            spread(passages.len(), if is_whole { chunk } else { chunk.min(TRAINING_SAMPLE) });
        let sample = self.vectors(&sample.map(|at| passages[at]).collect::<Vec<_>>())?;
        let trained = self.on_all_cores(|| Codebook::train(&slices(&sample), shape));

        let (folder, number) = (&self.collection.folder, self.take_number());
        folder.write(FileName::Codebook(number), &trained.to_bytes())?;
        let stored = StoredCodebook::open(folder, number, shape.dimension)?;
        let mut codes = Vec::with_capacity(passages.len() * trained.code_bytes());
        if is_whole {
            self.encode(&stored.codebook, &sample, &mut codes)?;
        } else {
            drop(sample);
            for chunk in passages.chunks(chunk) {
                self.encode(&stored.codebook, &self.vectors(chunk)?, &mut codes)?;
            }
        }
        Ok((Arc::new(stored), codes))
    }

    /// Embeds texts behind all searches and writes, and returns the vectors end to end.
    pub(super) fn embed(&self, texts: impl Iterator<Item = Result<String>>) -> Result<Vec<f32>> {
        let mut texts = texts.peekable();
        if texts.peek().is_none() {
            return Ok(Vec::new());
        }
        let texts = texts.map(|text| {
            self.collection.write_embeddings.fetch_add(1, Ordering::Relaxed);
            self.check().and(text)
        });
        let encoder = self.collection.encoder(self.snapshot)?;
        encoder.caller(Priority::Upkeep)?.embed_passages(texts, self.cancel)
    }

    fn encode(
        &self,
        codebook: &Codebook,
        vectors: &[Cow<[f32]>],
        codes: &mut Vec<u8>,
    ) -> Result<()> {
        for stride in vectors.chunks(STRIDE) {
            self.check()?;
            codes.extend(self.on_all_cores(|| codebook.encode(&slices(stride))));
        }
        Ok(())
    }

    fn vectors(&self, passages: &[Passage]) -> Result<Vectors<'a>> {
        let (snapshot, dimension) = (self.snapshot, self.snapshot.dimension());
        let buffered = |passage: &Passage| snapshot.runs[passage.part as usize].buffered();
        let mut readers = snapshot.readers();
        let indexed = passages.iter().filter(|passage| buffered(passage).is_none());
        let embedded =
            self.embed(indexed.map(|it| Ok(readers.of(it.part).passage(it.node)?.to_owned())))?;
        let mut embedded = embedded.chunks_exact(dimension);
        let vector = |passage: &Passage| match buffered(passage) {
            Some(buffered) => Some(Cow::Borrowed(buffered.vector(passage.node, dimension))),
            None => embedded.next().map(|vector| Cow::Owned(vector.to_vec())),
        };
        let vectors: Option<Vectors> = passages.iter().map(vector).collect();
        vectors.ok_or_else(|| EngineError::Internal("the encoder gave too few vectors".into()))
    }
}

fn slices<'a>(vectors: &'a [Cow<[f32]>]) -> Vec<&'a [f32]> {
    vectors.iter().map(AsRef::as_ref).collect()
}
