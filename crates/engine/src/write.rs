//! Writes that embed nothing, and the commit that all writes share: log first, and only then show.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use featherdex_encoder::Cancel;
use featherdex_filter::Filter;
use featherdex_store::{FileName, LogBatch, MetadataUpdate};
use parking_lot::MutexGuard;

use crate::collection::{Collection, Writer};
use crate::run::Buffered;
use crate::select::Selected;
use crate::snapshot::Snapshot;
use crate::types::parse_metadata;
use crate::{EngineError, FilterText, Metadata, Result, validate};

/// The documents that a write is about.
#[derive(Clone, Debug)]
pub enum Target {
    Ids(Vec<String>),
    Matching(FilterText),
}

#[derive(Clone, Debug, Default)]
pub struct MetadataChange {
    /// Drops all keys before the others apply.
    pub replace: bool,
    pub remove: Vec<String>,
    pub set: Metadata,
}

#[derive(Clone, Debug)]
pub struct Written<T> {
    pub outcome: T,
    /// The collection's version just after the write.
    pub version: u64,
}

impl<T> Written<T> {
    pub(crate) fn with<U>(self, outcome: U) -> Written<U> {
        Written { outcome, version: self.version }
    }
}

impl Collection {
    /// Returns how many documents were there to delete.
    pub fn delete(&self, target: Target, cancel: &Cancel) -> Result<Written<u64>> {
        let (mut writer, deleted_ids) = self.lock_target(target, cancel)?;
        self.commit(&mut writer, LogBatch { deleted_ids, ..LogBatch::default() })
    }

    /// Returns how many of the documents exist.
    pub fn update_metadata(
        &self,
        target: Target,
        change: &MetadataChange,
        cancel: &Cancel,
    ) -> Result<Written<u64>> {
        if !change.replace && change.remove.is_empty() && change.set.is_empty() {
            return EngineError::invalid("the update sets, removes and replaces nothing");
        }
        let limits = &self.shared.settings.limits;
        validate::stored_metadata(&change.set, limits)?;
        self.wait_for_room(cancel)?;
        let (mut writer, ids) = self.lock_target(target, cancel)?;
        let (snapshot, removed) = (self.snapshot(), change.remove.iter().collect::<HashSet<_>>());
        let (mut batch, mut found, mut bytes, mut readers) =
            (LogBatch::default(), 0, 0, snapshot.readers());
        for (position, id) in ids.into_iter().enumerate() {
            cancel.check()?;
            let Some((run, number, _)) = snapshot.find(&id)? else { continue };
            let before = readers.of(run as u32).stored_metadata(number)?;
            let mut metadata =
                if change.replace { Metadata::new() } else { parse_metadata(before)? };
            metadata.retain(|key, _| !removed.contains(key));
            metadata.extend(change.set.clone());
            let metadata = validate::stored_metadata(&metadata, limits)
                .map_err(|error| EngineError::bad_document(position, &id, error))?;
            found += 1;
            bytes += metadata.len();
            validate::within(
                "the update, over all its documents,",
                bytes,
                "max_reply_bytes",
                limits.reply_bytes,
            )?;
            if metadata != before {
                batch.updates.push(MetadataUpdate { id, metadata });
            }
        }
        self.commit(&mut writer, batch).map(|written| written.with(found))
    }

    /// The ids, each once. A filter is applied under the lock, so no write comes between.
    fn lock_target(
        &self,
        target: Target,
        cancel: &Cancel,
    ) -> Result<(MutexGuard<'_, Writer>, Vec<String>)> {
        let limits = &self.shared.settings.limits;
        let filter = match target {
            Target::Ids(ids) if ids.is_empty() => {
                return EngineError::invalid(
                    "it needs a filter or at least one id; an empty request never means everything",
                );
            }
            Target::Ids(mut ids) => {
                validate::count("ids", ids.len(), limits)?;
                ids.sort_unstable();
                ids.dedup();
                return Ok((self.lock_writer()?, ids));
            }
            Target::Matching(text) => text.parse(limits)?,
        };
        // Reads the columns while other writes can still go on.
        self.count(Some(&filter), cancel)?;
        let (writer, snapshot, mut ids) = (self.lock_writer()?, self.snapshot(), Vec::new());
        for live in &snapshot.runs {
            let mut reader = live.reader();
            for document in Selected::by(Some(&filter), live, &self.shared, cancel)?.documents() {
                ids.push(reader.head(document)?.id);
            }
        }
        Ok((writer, ids))
    }

    pub fn count(&self, filter: Option<&Filter>, cancel: &Cancel) -> Result<u64> {
        let snapshot = self.snapshot();
        if snapshot.damage.is_some() {
            // Damaged ids may have kept the log's deletes from their documents.
            snapshot.runs.iter().try_for_each(|live| live.run.find("").map(drop))?;
        }
        let each =
            |live| Ok(Selected::by(filter, live, &self.shared, cancel)?.documents().count() as u64);
        if filter.is_some() {
            snapshot.runs.iter().map(each).sum()
        } else {
            Ok(snapshot.documents())
        }
    }

    /// Returns how many documents the batch removed or replaced.
    pub fn commit(&self, writer: &mut Writer, batch: LogBatch) -> Result<Written<u64>> {
        let buffered = Arc::new(Buffered::new(batch));
        let mut next = Snapshot::clone(&self.snapshot());
        let (number, batch) = (next.next_log, &buffered.batch);
        // Applied first: nothing may fail between the log and the snapshot.
        let removed = next.apply(buffered.clone())?;
        let is_idle = removed == 0 && batch.documents.is_empty() && batch.updates.is_empty();
        // Otherwise it takes that number, lest the earlier write arrive and undo this one.
        if is_idle && writer.unanswered <= next.link.number {
            return Ok(Written { outcome: 0, version: self.snapshot().version() });
        }
        match &self.remote {
            Some(remote) => next.link = self.commit_log(remote, writer, batch)?,
            None => self.write_or_undo(writer, FileName::Log(number), || {
                batch.append(&self.folder, number)
            })?,
        }
        let version = next.version();
        self.install(writer, next);
        self.note_write(writer, batch);
        Ok(Written { outcome: removed, version })
    }

    /// Tells a reindex and upkeep about a write, whether ours or another writer's.
    pub fn note_write(&self, writer: &mut Writer, batch: &LogBatch) {
        if let Some(changed) = &mut writer.changed_ids {
            let added = batch.documents.iter().map(|document| &document.id);
            let updated = batch.updates.iter().map(|update| &update.id);
            changed.extend(batch.deleted_ids.iter().chain(added).chain(updated).cloned());
        }
        let (mut activity, now) = (self.activity.lock(), Instant::now());
        activity.last_write = now;
        activity.buffered_since.get_or_insert(now);
    }
}
