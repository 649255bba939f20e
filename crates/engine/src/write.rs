//! Add and Delete: check, embed, log, and only then show.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use featherdex_encoder::{Cancel, Encoder, Priority};
use featherdex_store::{FileName, LogBatch, LoggedDocument};

use crate::collection::Collection;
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
        let encoder = self.encoder()?;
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

        self.wait_for_room(cancel)?;
        let vectors = self.split_and_embed(&encoder, &mut logged, cancel)?;
        cancel.check()?;
        self.commit(LogBatch { documents: logged, deleted_ids: Vec::new(), vectors })?;
        Ok(ids)
    }

    /// Returns how many documents were there to delete.
    pub fn delete(&self, ids: Vec<String>) -> Result<u64> {
        if ids.is_empty() {
            return EngineError::invalid(
                "Delete needs at least one id; an empty request deletes nothing",
            );
        }
        validate::count("ids", ids.len(), &self.shared.settings.limits)?;
        self.commit(LogBatch { deleted_ids: ids, ..LogBatch::default() })
    }

    /// Cuts each passage just before it is queued, so that splitting overlaps embedding.
    fn split_and_embed(
        &self,
        encoder: &Encoder,
        documents: &mut [LoggedDocument],
        cancel: &Cancel,
    ) -> Result<Vec<f32>> {
        let passages =
            documents.iter_mut().flat_map(|LoggedDocument { text, passage_ends, .. }| {
                let mut rest = text.as_str();
                let total = rest.len();
                std::iter::from_fn(move || {
                    if rest.is_empty() {
                        return None;
                    }
                    let length = match self.settings.truncate {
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
        Ok(encoder.embed_passages(passages, Priority::Write, cancel)?)
    }

    /// Returns how many documents the batch removed or replaced.
    fn commit(&self, batch: LogBatch) -> Result<u64> {
        let buffered = Arc::new(Buffered::new(batch));
        let mut writer = self.writer.lock();
        if writer.dropped {
            return Err(EngineError::NotFound(self.name.clone()));
        }
        let mut next = Snapshot::clone(&self.snapshot());
        let number = next.next_log;
        if writer.log_suspect {
            self.folder.delete(FileName::Log(number))?;
            writer.log_suspect = false;
        }
        // Applied first: nothing may fail between the log and the snapshot.
        let removed = next.apply(buffered.clone())?;
        if removed == 0 && buffered.batch.documents.is_empty() {
            return Ok(0);
        }
        if let Err(error) = buffered.batch.append(&self.folder, number) {
            writer.log_suspect = self.folder.delete(FileName::Log(number)).is_err();
            return Err(error.into());
        }
        self.install(&writer, next);
        let (mut activity, now) = (self.activity.lock(), Instant::now());
        activity.last_write = now;
        activity.buffered_since.get_or_insert(now);
        Ok(removed)
    }
}
