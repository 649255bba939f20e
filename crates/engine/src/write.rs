//! Add and Delete: check, embed, log, and only then show.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use featherdex_encoder::{Caller, Cancel, Priority, Weights};
use featherdex_store::{FileName, LogBatch, LoggedDocument, StoredSettings};

use crate::collection::{Collection, Writer};
use crate::run::Buffered;
use crate::snapshot::Snapshot;
use crate::{Document, EngineError, Result, validate};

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

impl Collection {
    /// Returns an id for each document. Of several with one id, the last counts.
    pub fn add(&self, documents: Vec<Document>, cancel: &Cancel) -> Result<Vec<String>> {
        let _under_way = WriteUnderWay::begin(self);
        validate::count("documents", documents.len(), &self.shared.settings.limits)?;
        let mut logged = Vec::with_capacity(documents.len());
        for (position, document) in documents.into_iter().enumerate() {
            let metadata = validate::document(position, &document, &self.shared.settings.limits)?;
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

        let mut batch = LogBatch { documents: logged, ..LogBatch::default() };
        loop {
            let snapshot = self.snapshot();
            let (encoder, settings) =
                (self.encoder_for_call(&snapshot, cancel)?, snapshot.settings.clone());
            drop(snapshot);
            let mut caller = encoder.caller(Priority::Write)?;
            self.wait_for_room(cancel)?;
            self.split_and_embed(&mut caller, &settings, &mut batch, cancel)?;
            cancel.check()?;
            let mut writer = self.lock_writer()?;
            // Otherwise a reindex has ended meanwhile, and the vectors are the old model's.
            if self.snapshot().settings.model_fingerprint == settings.model_fingerprint {
                return self.commit(&mut writer, batch).map(|_| ids);
            }
        }
    }

    /// Returns how many documents were there to delete.
    pub fn delete(&self, ids: Vec<String>) -> Result<u64> {
        if ids.is_empty() {
            return EngineError::invalid(
                "Delete needs at least one id; an empty request deletes nothing",
            );
        }
        validate::count("ids", ids.len(), &self.shared.settings.limits)?;
        self.commit(&mut *self.lock_writer()?, LogBatch { deleted_ids: ids, ..LogBatch::default() })
    }

    /// Cuts each passage just before it is queued, so that splitting overlaps embedding.
    pub fn split_and_embed(
        &self,
        caller: &mut Caller,
        settings: &StoredSettings,
        batch: &mut LogBatch,
        cancel: &Cancel,
    ) -> Result<()> {
        let encoder = caller.encoder;
        let passages =
            batch.documents.iter_mut().flat_map(|LoggedDocument { text, passage_ends, .. }| {
                passage_ends.clear();
                let mut rest = text.as_str();
                let total = rest.len();
                std::iter::from_fn(move || {
                    if rest.is_empty() {
                        return None;
                    }
                    let length = match settings.truncate {
                        true => Ok(rest.len()),
                        false => encoder.splitter().first_passage(rest),
                    };
                    Some(length.map(|length| {
                        let passage;
                        (passage, rest) = rest.split_at(length);
                        passage_ends.push((total - rest.len()) as u32);
                        self.write_embeddings.fetch_add(1, Ordering::Relaxed);
                        passage
                    }))
                })
            });
        batch.vectors = caller.embed_passages(passages, cancel)?;
        batch.int8_weights = encoder.weights() == Some(Weights::Int8);
        Ok(())
    }

    /// Returns how many documents the batch removed or replaced.
    fn commit(&self, writer: &mut Writer, batch: LogBatch) -> Result<u64> {
        let buffered = Arc::new(Buffered::new(batch));
        let mut next = Snapshot::clone(&self.snapshot());
        let number = next.next_log;
        // Applied first: nothing may fail between the log and the snapshot.
        let removed = next.apply(buffered.clone())?;
        if removed == 0 && buffered.batch.documents.is_empty() {
            return Ok(0);
        }
        let batch = &buffered.batch;
        self.write_or_undo(writer, FileName::Log(number), || batch.append(&self.folder, number))?;
        if let Some(changed) = &mut writer.changed_ids {
            let added = batch.documents.iter().map(|document| &document.id);
            changed.extend(batch.deleted_ids.iter().chain(added).cloned());
        }
        self.install(writer, next);
        let (mut activity, now) = (self.activity.lock(), Instant::now());
        activity.last_write = now;
        activity.buffered_since.get_or_insert(now);
        Ok(removed)
    }
}
