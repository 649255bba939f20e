//! Add: check, embed what is new, and commit.

use std::collections::HashSet;
use std::sync::atomic::Ordering;

use featherdex_encoder::{Caller, Cancel, Embedding, Priority, Weights};
use featherdex_store::{LogBatch, LoggedDocument, MetadataUpdate, StoredSettings};

use crate::cache::text_key;
use crate::collection::Collection;
use crate::layout::{Cuts, Layout};
use crate::remote::retry;
use crate::snapshot::Snapshot;
use crate::{Document, EngineError, Result, Written, validate};

/// Keeps the collection from counting as idle while a write is being embedded.
struct WriteUnderWay<'a>(&'a Collection);

impl<'a> WriteUnderWay<'a> {
    fn begin(collection: &'a Collection) -> Self {
        collection.writes_under_way.fetch_add(1, Ordering::SeqCst);
        Self(collection)
    }
}

impl Drop for WriteUnderWay<'_> {
    fn drop(&mut self) {
        self.0.writes_under_way.fetch_sub(1, Ordering::SeqCst);
    }
}

/// An Add's documents, sorted by what one snapshot already holds of them.
#[derive(Default)]
struct Sorted {
    new: Vec<LoggedDocument>,
    /// With whether the metadata is the same too.
    same_text: Vec<(LoggedDocument, bool)>,
}

impl Sorted {
    fn of(
        documents: impl IntoIterator<Item = LoggedDocument>,
        snapshot: &Snapshot,
    ) -> Result<Self> {
        let mut sorted = Self::default();
        for document in documents {
            match snapshot.metadata_if_text_is(&document.id, &document.text)? {
                // Another layout means other passages.
                Some(metadata) if Layout::of(&metadata) == Layout::of(&document.metadata) => {
                    let is_same = metadata == document.metadata;
                    sorted.same_text.push((document, is_same));
                }
                _ => sorted.new.push(document),
            }
        }
        Ok(sorted)
    }

    fn again(self, snapshot: &Snapshot) -> Result<Self> {
        Self::of(self.new.into_iter().chain(self.same_text.into_iter().map(|it| it.0)), snapshot)
    }
}

impl Collection {
    /// Returns an id for each document. Of several with one id, the last counts.
    pub fn add(&self, documents: Vec<Document>, cancel: &Cancel) -> Result<Written<Vec<String>>> {
        let _under_way = WriteUnderWay::begin(self);
        let (ids, new) = self.checked(documents)?;
        if !self.snapshot().settings.truncate {
            // A page of one letter costs a whole vector in memory and in the log, as a document does.
            let cuts =
                new.iter().filter_map(|it| Some(Layout::of(&it.metadata)?.forced_cuts(&it.text)));
            let parts = new.len() + cuts.sum::<usize>();
            validate::count("documents, pages and sections", parts, &self.shared.settings.limits)?;
        }
        let (mut pending, mut batch) = (Sorted { new, ..Sorted::default() }, LogBatch::default());
        let mut embedded_with = None;
        let written = retry(|| {
            loop {
                let snapshot = self.snapshot();
                let (encoder, settings) =
                    (self.encoder_for_call(&snapshot, cancel)?, snapshot.settings.clone());
                let mut caller = encoder.caller(Priority::Write)?;
                if embedded_with.as_ref() != Some(&settings.model_fingerprint) {
                    // A reindex has ended meanwhile, and any vectors so far are the old model's.
                    pending.new.append(&mut std::mem::take(&mut batch).documents);
                    embedded_with = Some(settings.model_fingerprint.clone());
                }
                pending = std::mem::take(&mut pending).again(&snapshot)?;
                let looked_at = snapshot.version();
                drop(snapshot);
                self.wait_for_room(cancel)?;
                self.split_and_embed(
                    &mut caller,
                    &settings,
                    std::mem::take(&mut pending.new),
                    &mut batch,
                    true,
                    cancel,
                )?;
                cancel.check()?;

                let mut writer = self.lock_writer()?;
                let current = self.snapshot();
                if current.settings.model_fingerprint != settings.model_fingerprint {
                    continue;
                }
                if current.version() != looked_at {
                    // Another write may have changed a text that was the same.
                    pending = std::mem::take(&mut pending).again(&current)?;
                }
                if pending.new.is_empty() {
                    let changed = pending.same_text.iter().filter(|(_, is_same)| !is_same);
                    let update = |(it, _): &(LoggedDocument, _)| MetadataUpdate {
                        id: it.id.clone(),
                        metadata: it.metadata.clone(),
                    };
                    let updates = changed.map(update).collect();
                    // Only in a shared store can it lose, and be needed again.
                    let batch = if self.remote.is_some() {
                        batch.clone()
                    } else {
                        std::mem::take(&mut batch)
                    };
                    return self.commit(&mut writer, LogBatch { updates, ..batch });
                }
            }
        })?;
        Ok(written.with(ids))
    }

    pub fn checked(&self, documents: Vec<Document>) -> Result<(Vec<String>, Vec<LoggedDocument>)> {
        let limits = &self.shared.settings.limits;
        validate::count("documents", documents.len(), limits)?;
        let mut logged = Vec::with_capacity(documents.len());
        for (position, document) in documents.into_iter().enumerate() {
            let metadata = validate::document(position, &document, limits)?;
            let id =
                if document.id.is_empty() { uuid::Uuid::new_v4().to_string() } else { document.id };
            logged.push(LoggedDocument {
                id,
                text: document.text,
                metadata,
                passage_ends: Vec::new(),
            });
        }
        let ids: Vec<String> = logged.iter().map(|document| document.id.clone()).collect();
        let mut later = HashSet::new();
        let mut is_last: Vec<bool> = ids.iter().rev().map(|id| later.insert(id)).collect();
        logged.retain(|_| is_last.pop() == Some(true));
        Ok((ids, logged))
    }

    /// Appends `documents` to `batch`. Each passage is cut just before it is queued, so that
    /// splitting overlaps embedding.
    pub fn split_and_embed(
        &self,
        caller: &mut Caller,
        settings: &StoredSettings,
        mut documents: Vec<LoggedDocument>,
        batch: &mut LogBatch,
        is_add: bool,
        cancel: &Cancel,
    ) -> Result<()> {
        let (encoder, cache) = (caller.encoder, self.shared.cache.as_ref());
        let (count, all_bytes) =
            (documents.len(), documents.iter().map(|it| it.text.len()).sum::<usize>());
        // A reindex has a progress of its own.
        let mut task = is_add.then(|| self.adding.begin(count as u64));
        let mut done_bytes = 0;
        let mut all_ends = vec![Vec::new(); documents.len()];
        let passages = documents.iter().zip(&mut all_ends).flat_map(|(document, ends)| {
            let text = document.text.as_str();
            let cuts: Box<dyn Iterator<Item = _>> = match settings.truncate {
                true => Box::new(std::iter::once(Ok(0..text.len()))),
                false => {
                    Box::new(Cuts::new(text, Layout::of(&document.metadata), encoder.splitter()))
                }
            };
            cuts.map(move |range| {
                let range = range?;
                ends.push(range.end as u32);
                Ok::<_, EngineError>(&text[range])
            })
        });
        let known = |text: &str| {
            cache?.peek(&text_key(encoder, text)).filter(|_| encoder.weights().is_some())
        };
        let mut embedded: Vec<(&str, Embedding)> = Vec::new();
        let result = caller.embed_each(passages, known, cancel, |text, embedding, is_new| {
            self.write_embeddings.fetch_add(is_new.into(), Ordering::Relaxed);
            embedded.push((text, embedding));
            done_bytes += text.len();
            // The rest is not split yet, so its passages are reckoned from its bytes.
            let total = (embedded.len() * all_bytes).div_ceil(done_bytes.max(1)).max(count);
            task.iter_mut().for_each(|task| task.set(embedded.len() as u64, total as u64));
        });
        if let Err(error) = result {
            // The caller will probably try again, and should not pay for these twice.
            for ((text, embedding), cache) in
                embedded.into_iter().zip(std::iter::repeat(cache).map_while(|it| it))
            {
                cache.insert(text_key(encoder, text), embedding);
            }
            return Err(error);
        }
        embedded.into_iter().for_each(|(_, embedding)| batch.vectors.extend_from_slice(&embedding));
        documents
            .iter_mut()
            .zip(all_ends)
            .for_each(|(document, ends)| document.passage_ends = ends);
        batch.documents.append(&mut documents);
        batch.int8_weights = encoder.weights() == Some(Weights::Int8);
        Ok(())
    }
}
