//! Rebuilds a collection in the background, for another model or to repair it.
//!
//! A shadow collection is built from the stored text while the real one keeps serving.
//! Then it catches up on the documents written meanwhile, and one manifest makes it the real one.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use featherdex_encoder::{Cancel, CancelGuard, Encoder, Priority};
use featherdex_index::Random;
use featherdex_store::{LogBatch, LoggedDocument, Manifest, StoredSettings};
use parking_lot::Mutex;

use super::plan::Occasion;
use super::round::{Plan, Round};
use crate::collection::Collection;
use crate::remote::retry;
use crate::run::Buffered;
use crate::snapshot::Snapshot;
use crate::{EngineError, Result};

/// Documents that are read in a row, which is about a block of text.
const STRETCH: u32 = 64;
const BATCH_TEXT_BYTES: usize = 256 * 1024;
/// Writes are held up while the last changes are embedded, so those must be few.
const FEW_CHANGES: usize = 16;
const MOST_CATCH_UPS: usize = 24;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReindexStatus {
    pub model: String,
    pub done_text_bytes: u64,
    pub total_text_bytes: u64,
    /// Set once it has failed. The collection is then as it was.
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Nothing is rebuilt if the collection is sound and has that model already.
    ChangeModel,
    Repair {
        discard_unreadable: bool,
    },
}

#[derive(Default)]
struct Progress {
    done_text_bytes: AtomicU64,
    total_text_bytes: AtomicU64,
    /// How many documents were discarded.
    outcome: Mutex<Option<Result<u64>>>,
}

pub struct Reindex {
    model: String,
    purpose: Purpose,
    progress: Arc<Progress>,
    guard: CancelGuard,
    thread: JoinHandle<()>,
}

impl Reindex {
    /// Past its commit it still finishes.
    fn stop(self) {
        drop(self.guard);
        _ = self.thread.join();
    }
}

impl Collection {
    /// Takes the place of a reindex under way, unless that one has the same model.
    pub fn start_reindex(
        self: &Arc<Self>,
        encoder: Arc<Encoder>,
        purpose: Purpose,
        cancel: &Cancel,
    ) -> Result<()> {
        let model = encoder.info().clone();
        let mut slot = self.reindex.lock();
        let is_running = |it: &Reindex| it.progress.outcome.lock().is_none();
        if slot
            .as_ref()
            .is_some_and(|it| it.model == model.name && it.purpose == purpose && is_running(it))
        {
            return Ok(());
        }
        slot.take().into_iter().for_each(Reindex::stop);
        if self.closing.load(Ordering::SeqCst) {
            return Err(EngineError::NotFound(self.name.clone()));
        }
        let snapshot = self.snapshot();
        let is_sound = purpose == Purpose::ChangeModel && snapshot.damage.is_none();
        if is_sound && snapshot.settings.model_fingerprint == model.fingerprint {
            drop(slot);
            return self.rename_model(&model.name, &model.fingerprint, cancel);
        }
        let progress = Arc::new(Progress::default());
        progress.total_text_bytes.store(snapshot.text_bytes(), Ordering::Relaxed);
        let ((cancel, guard), collection, shared) = (Cancel::new(), self.clone(), progress.clone());
        let thread = std::thread::Builder::new().name("reindex".into());
        let thread = thread.spawn(move || collection.reindex(&encoder, purpose, &shared, &cancel));
        let thread = thread.map_err(|error| EngineError::Internal(error.to_string()))?;
        *slot = Some(Reindex { model: model.name, purpose, progress, guard, thread });
        Ok(())
    }

    pub fn stop_reindex(&self) {
        self.reindex.lock().take().into_iter().for_each(Reindex::stop);
    }

    /// `None` if there is none, or the last one succeeded.
    pub fn reindex_status(&self) -> Option<ReindexStatus> {
        let slot = self.reindex.lock();
        let Reindex { model, progress, .. } = slot.as_ref()?;
        let error = match &*progress.outcome.lock() {
            Some(outcome) => Some(outcome.as_ref().err()?.to_string()),
            None => None,
        };
        let total_text_bytes = progress.total_text_bytes.load(Ordering::Relaxed);
        let done_text_bytes =
            progress.done_text_bytes.load(Ordering::Relaxed).min(total_text_bytes);
        Some(ReindexStatus { model: model.clone(), done_text_bytes, total_text_bytes, error })
    }

    /// Returns how the last reindex ended, with the number of documents that it discarded.
    pub fn wait_for_reindex(&self, cancel: &Cancel) -> Result<Result<u64>> {
        loop {
            let outcome = match &*self.reindex.lock() {
                Some(reindex) => reindex.progress.outcome.lock().clone(),
                None => Some(Ok(0)),
            };
            if let Some(outcome) = outcome {
                return Ok(outcome);
            }
            cancel.check()?;
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// The same model under another name needs no work.
    fn rename_model(&self, name: &str, fingerprint: &str, cancel: &Cancel) -> Result<()> {
        self.change_settings(cancel, |settings| {
            if settings.model_fingerprint == fingerprint {
                name.clone_into(&mut settings.model);
            }
        })
    }

    fn reindex(&self, encoder: &Encoder, purpose: Purpose, progress: &Progress, cancel: &Cancel) {
        let model = encoder.info();
        let base = {
            let mut writer = self.writer.lock();
            writer.changed_ids = Some(HashSet::new());
            let base = self.snapshot();
            self.numbers.lock().being_read =
                base.link.head.manifest.iter().flat_map(Manifest::numbers).collect();
            base
        };
        let settings = StoredSettings {
            model: model.name.clone(),
            model_fingerprint: model.fingerprint.clone(),
            dimension: model.dimension as u32,
            ..StoredSettings::clone(&base.settings)
        };
        let snapshot =
            Snapshot { settings: Arc::new(settings), rebases: base.rebases, ..Snapshot::default() };
        let (waiting, waiting_bytes) = (LogBatch::default(), 0);
        let mut shadow = Shadow {
            collection: self,
            encoder,
            progress,
            cancel,
            snapshot,
            waiting,
            waiting_bytes,
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| shadow.replace(base, purpose)))
            .unwrap_or_else(|_| Err(EngineError::Internal("the reindex panicked".into())));
        match &outcome {
            Ok(discarded) => {
                tracing::info!(collection = self.name, model = model.name, discarded, "reindexed")
            }
            Err(error) => tracing::warn!(collection = self.name, %error, "the reindex stopped"),
        }
        let mut writer = self.writer.lock();
        (writer.changed_ids, writer.most_changed_ids) = (None, None);
        drop(writer);
        self.numbers.lock().spared.clear();
        self.numbers.lock().being_read.clear();
        self.seek_garbage();
        // The next round sweeps whatever files are left over.
        self.activity.lock().unsettled = true;
        *progress.outcome.lock() = Some(outcome);
    }
}

struct Shadow<'a> {
    collection: &'a Collection,
    encoder: &'a Encoder,
    progress: &'a Progress,
    cancel: &'a Cancel,
    snapshot: Snapshot,
    /// Not embedded yet.
    waiting: LogBatch,
    waiting_bytes: usize,
}

impl Shadow<'_> {
    fn replace(&mut self, base: Arc<Snapshot>, purpose: Purpose) -> Result<u64> {
        let collection = self.collection;
        let discarded =
            self.copy(&base, purpose == Purpose::Repair { discard_unreadable: true })?;
        drop(base);
        collection.numbers.lock().being_read.clear();
        self.index(Occasion::Idle, |planner| planner.groups())?;
        self.index(Occasion::Idle, |planner| planner.shrinking())?;
        retry(|| self.take_over())?;
        Ok(discarded)
    }

    /// Catches up on the writes since, and commits.
    fn take_over(&mut self) -> Result<()> {
        let (collection, mut catch_ups) = (self.collection, 0);
        let (mut files, mut writer) = loop {
            collection.refresh(Instant::now())?;
            let (files, mut writer) =
                (collection.wait_for_files(self.cancel)?, collection.lock_writer()?);
            let is_behind =
                |ids: &&mut HashSet<String>| ids.len() > FEW_CHANGES && catch_ups < MOST_CATCH_UPS;
            let Some(ids) = writer.changed_ids.as_mut().filter(is_behind).map(std::mem::take)
            else {
                break (files, writer);
            };
            // Each pass is then at most about half as long as the one before.
            writer.most_changed_ids = Some(ids.len() / 2);
            drop((writer, files));
            self.follow(ids)?;
            self.index(Occasion::Busy, |planner| planner.groups())?;
            catch_ups += 1;
        };
        // It may have been switched on or off meanwhile.
        Arc::make_mut(&mut self.snapshot.settings).keyword_index =
            files.manifest.settings.keyword_index;
        self.follow(writer.changed_ids.replace(HashSet::new()).unwrap_or_default())?;
        self.index(Occasion::Busy, |planner| planner.buffer_alone())?;
        self.cancel.check()?;
        let next = Snapshot { next_log: collection.snapshot().next_log, ..self.snapshot.clone() };
        let manifest: Manifest = next.describe()?;
        collection.switch(&mut files, &mut writer, manifest, next)?;
        drop(writer);
        let mut activity = collection.activity.lock();
        (activity.buffered_since, activity.failure) = (None, None);
        drop(activity);
        // It is committed, and a later round sweeps again.
        _ = collection.sweep(&files);
        Ok(())
    }

    /// In shuffled stretches, because a segment is ordered by topic and the first
    /// documents train the codebook.
    fn copy(&mut self, base: &Snapshot, discard_unreadable: bool) -> Result<u64> {
        let mut discarded = 0;
        let stretches = base.runs.iter().zip(0u32..).flat_map(|(live, run)| {
            (0..live.run.document_count()).step_by(STRETCH as usize).map(move |first| (run, first))
        });
        let (mut stretches, mut random) = (stretches.collect::<Vec<_>>(), Random::new(1));
        stretches.sort_by_cached_key(|_| random.below(1 << 30));
        for (run, first) in stretches {
            let live = &base.runs[run as usize];
            let mut reader = live.reader();
            for number in first..(first + STRETCH).min(live.run.document_count()) {
                let passages = live.run.passages_of(number);
                if !live.is_live(passages.start) {
                    continue;
                }
                match reader.document(number, passages) {
                    Err(error) if discard_unreadable && error.is_damage() => {
                        let id = reader.head(number).ok().map(|head| head.id);
                        tracing::warn!(
                            collection = self.collection.name,
                            id,
                            "discarding a document"
                        );
                        discarded += 1;
                    }
                    document => self.add(document?)?,
                }
            }
        }
        self.embed_waiting().map(|()| discarded)
    }

    /// Makes these documents what they are in the real collection now.
    fn follow(&mut self, ids: HashSet<String>) -> Result<()> {
        let current = self.collection.snapshot();
        for id in ids {
            match current.stored(&id)? {
                Some(document) => self.add(document)?,
                None => self.waiting.deleted_ids.push(id),
            }
        }
        self.embed_waiting()
    }

    fn add(&mut self, document: LoggedDocument) -> Result<()> {
        self.waiting_bytes += document.text.len() + document.metadata.len();
        self.waiting.documents.push(document);
        if self.waiting_bytes >= BATCH_TEXT_BYTES {
            self.embed_waiting()?;
            if self.collection.buffer_fullness(self.snapshot.buffer()) >= 1.0 {
                self.index(Occasion::Busy, |planner| planner.groups())?;
            }
        }
        Ok(())
    }

    fn embed_waiting(&mut self) -> Result<()> {
        if self.snapshot.rebases != self.collection.snapshot().rebases {
            let message =
                "another writer has rebuilt part of the collection; start the reindex again";
            return Err(EngineError::Precondition(message.into()));
        }
        let mut batch = std::mem::take(&mut self.waiting);
        let (mut caller, settings) =
            (self.encoder.caller(Priority::Upkeep)?, &self.snapshot.settings);
        let documents = std::mem::take(&mut batch.documents);
        let bytes: usize = documents.iter().map(|document| document.text.len()).sum();
        self.collection.split_and_embed(
            &mut caller,
            settings,
            documents,
            &mut batch,
            false,
            self.cancel,
        )?;
        self.snapshot.apply(Arc::new(Buffered::new(batch)))?;
        self.waiting_bytes = 0;
        self.progress.done_text_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
        Ok(())
    }

    fn index(&mut self, occasion: Occasion, plan: Plan) -> Result<()> {
        let Self { collection, snapshot, cancel, .. } = &*self;
        let round = Round { collection, snapshot, occasion, cancel, is_shadow: true };
        let unplanned = || EngineError::Internal("a reindex left documents out".into());
        self.snapshot = round.build(plan)?.ok_or_else(unplanned)?;
        // Segments that were merged away need no sparing.
        self.collection.numbers.lock().spared = self.snapshot.describe()?.numbers().collect();
        self.collection.activity.lock().unsettled = true;
        Ok(())
    }
}
