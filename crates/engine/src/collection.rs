//! One open collection: its state, its locks, and its life from creation to drop.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use featherdex_encoder::{Cancel, Encoder, ModelInfo, Models};
use featherdex_store::{FileName, Folder, LogBatch, Manifest, StoreError, StoredSettings};
use parking_lot::{Mutex, MutexGuard, RwLock};

use crate::cache::EmbeddingCache;
use crate::columns::ColumnCache;
use crate::progress::Tally;
use crate::remote::{Remote, retry};
use crate::snapshot::Snapshot;
use crate::upkeep::Reindex;
use crate::{EngineError, EngineSettings, Result};

/// What all collections share.
pub struct Shared {
    pub settings: EngineSettings,
    pub models: Arc<Models>,
    pub cache: Option<EmbeddingCache>,
    pub columns: ColumnCache,
    pub build_threads: rayon::ThreadPool,
    /// Rounds of upkeep that were committed, and that failed.
    pub compactions: [AtomicU64; 2],
}

impl Shared {
    pub fn reranker(&self, name: &str, cancel: &Cancel) -> Result<Arc<Encoder>> {
        self.models.wait_for_load(name, cancel)?;
        let encoder = self.models.encoder(name)?;
        match encoder.info().is_reranker() {
            true => Ok(encoder),
            false => EngineError::invalid(format!(
                "the model {name:?} embeds; reranking needs a cross-encoder"
            )),
        }
    }
}

/// Held while a write or a commit makes the next snapshot.
#[derive(Default)]
pub struct Writer {
    pub dropped: bool,
    /// Writing this failed, and it may exist all the same.
    pub suspect: Option<FileName>,
    /// The number of a commit to a shared store that got no answer, and may still arrive there.
    pub unanswered: u64,
    /// The ids written since a reindex last looked, while one runs.
    pub changed_ids: Option<HashSet<String>>,
    /// Adds wait while there are more of them, so that the reindex can catch up.
    pub most_changed_ids: Option<usize>,
}

/// Held through a whole round of upkeep, so that one runs at a time.
pub struct Files {
    pub manifest: Manifest,
    pub manifest_number: u64,
    /// See [`Snapshot::rebases`].
    pub rebases: u64,
}

impl Files {
    /// For a snapshot of a shared store.
    pub fn of(Snapshot { link, rebases, .. }: &Snapshot) -> Self {
        let manifest = link.head.manifest.clone().unwrap_or_default();
        Self { manifest, manifest_number: link.number, rebases: *rebases }
    }
}

/// Of segments, codebooks and hubs.
pub struct Numbers {
    pub next: u64,
    /// A reindex's, which no manifest names yet.
    pub spared: HashSet<u64>,
    /// Those that a reindex reads. In a shared store, a deleted file cannot be read on.
    pub being_read: HashSet<u64>,
}

pub struct Activity {
    pub last_write: Instant,
    /// When the oldest buffered write came.
    pub buffered_since: Option<Instant>,
    /// A round ran while writes went on, so an idle one is still owed.
    pub unsettled: bool,
    /// When upkeep is tried again after a failure, and the failure.
    pub failure: Option<(Instant, String)>,
}

/// Locks are taken in the order `reindex`, `files`, `writer`, then the others.
pub struct Collection {
    pub name: String,
    pub folder: Folder,
    pub shared: Arc<Shared>,
    pub reindex: Mutex<Option<Reindex>>,
    pub files: Mutex<Files>,
    pub numbers: Mutex<Numbers>,
    pub writer: Mutex<Writer>,
    pub activity: Mutex<Activity>,
    pub writes_under_way: AtomicUsize,
    pub write_embeddings: AtomicU64,
    pub adding: Tally,
    pub indexing: Tally,
    /// Asks upkeep to give up.
    pub closing: AtomicBool,
    pub open_warnings: Vec<String>,
    /// Set if it is in a shared store.
    pub remote: Option<Remote>,
    snapshot: RwLock<Arc<Snapshot>>,
}

impl Collection {
    /// `None` if the folder holds no collection.
    pub fn open(name: &str, folder: Folder, shared: Arc<Shared>) -> Result<Option<Self>> {
        let Some(manifest_number) = Self::newest_manifest(&folder)? else { return Ok(None) };
        let manifest = Manifest::load(&folder, manifest_number)?;
        let mut snapshot = Snapshot::open(&folder, &manifest, manifest_number)?;
        let replay =
            LogBatch::replay(&folder, manifest.log_start, manifest.settings.dimension as usize)?;
        for batch in replay.batches {
            snapshot.replay(batch)?;
        }
        replay.warnings.iter().for_each(|warning| tracing::warn!(collection = name, "{warning}"));
        if let Err(error) = snapshot.check_index() {
            tracing::error!(collection = name, "{error}");
        }
        if let Err(error) = manifest.sweep(&folder, manifest_number, |_| false) {
            tracing::warn!(collection = name, %error, "cannot remove unused files");
        }
        let files = Files { manifest, manifest_number, rebases: 0 };
        Ok(Some(Self {
            open_warnings: replay.warnings,
            ..Self::new(name, folder, shared, files, snapshot)
        }))
    }

    pub fn new(
        name: &str,
        folder: Folder,
        shared: Arc<Shared>,
        files: Files,
        snapshot: Snapshot,
    ) -> Self {
        let next = files.manifest.numbers().max().unwrap_or(0).saturating_add(1);
        let now = Instant::now();
        let buffered_since = (!snapshot.buffer().is_empty()).then_some(now);
        Self {
            name: name.to_owned(),
            folder,
            shared,
            reindex: Mutex::default(),
            files: Mutex::new(files),
            numbers: Mutex::new(Numbers {
                next,
                spared: HashSet::new(),
                being_read: HashSet::new(),
            }),
            writer: Mutex::default(),
            activity: Mutex::new(Activity {
                last_write: now,
                buffered_since,
                unsettled: true,
                failure: None,
            }),
            writes_under_way: AtomicUsize::new(0),
            write_embeddings: AtomicU64::new(0),
            adding: Tally::default(),
            indexing: Tally::default(),
            closing: AtomicBool::new(false),
            open_warnings: Vec::new(),
            remote: None,
            snapshot: RwLock::new(Arc::new(snapshot)),
        }
    }

    /// Also finishes a drop that was interrupted.
    fn newest_manifest(folder: &Folder) -> Result<Option<u64>> {
        let files = folder.files()?;
        if files.iter().any(|(name, _)| *name == FileName::Dropped) {
            folder.erase()?;
            return Ok(None);
        }
        match (Manifest::newest(&files), files.first()) {
            (None, Some(&(other, _))) => {
                Err(StoreError::damaged(&folder.path(other), "the manifest beside it is missing")
                    .into())
            }
            (newest, _) => Ok(newest),
        }
    }

    /// Makes background work give up.
    pub fn close(&self) {
        self.closing.store(true, Ordering::SeqCst);
        self.stop_reindex();
    }

    /// After this no write or upkeep touches the folder.
    pub fn stop_writing(&self) {
        self.close();
        let _no_upkeep = self.files.lock();
        self.writer.lock().dropped = true;
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.read().clone()
    }

    /// Takes the writer's guard to show that it is held.
    pub fn install(&self, _writer: &Writer, snapshot: Snapshot) {
        let epoch = snapshot.link.head.epoch;
        let replaced = std::mem::replace(&mut *self.snapshot.write(), Arc::new(snapshot));
        if let Some(remote) = self.remote.as_ref().filter(|_| replaced.link.head.epoch != epoch) {
            self.note_files_in_use(remote, &replaced.link.head);
        }
        // Freed only now, so that readers do not wait for it.
        drop(replaced);
    }

    pub fn wait_for_files(&self, cancel: &Cancel) -> Result<MutexGuard<'_, Files>> {
        loop {
            cancel.check()?;
            if let Some(files) = self.try_lock_files(Duration::from_millis(50)) {
                return Ok(files);
            }
        }
    }

    pub fn try_lock_files(&self, patience: Duration) -> Option<MutexGuard<'_, Files>> {
        let mut files = self.files.try_lock_for(patience)?;
        self.update_files(&mut files);
        Some(files)
    }

    /// Following another writer does not wait for that lock.
    pub fn update_files(&self, files: &mut Files) {
        if self.remote.is_some() {
            *files = Files::of(&self.snapshot());
        }
    }

    /// Fails unless the folder is just as the snapshot says.
    pub fn lock_writer(&self) -> Result<MutexGuard<'_, Writer>> {
        let mut writer = self.writer.lock();
        if writer.dropped {
            return Err(EngineError::NotFound(self.name.clone()));
        }
        if let Some(suspect) = writer.suspect {
            self.folder.delete(suspect)?;
            writer.suspect = None;
        }
        Ok(writer)
    }

    /// Runs `write`, which creates `name`. If that fails, the file goes before any later write.
    pub fn write_or_undo(
        &self,
        writer: &mut Writer,
        name: FileName,
        write: impl FnOnce() -> featherdex_store::Result<()>,
    ) -> Result<()> {
        Ok(write()
            .inspect_err(|_| writer.suspect = self.folder.delete(name).err().map(|_| name))?)
    }

    /// Commits a manifest whose settings differ, so no write may come between it and `next`.
    pub fn switch(
        &self,
        files: &mut Files,
        writer: &mut Writer,
        manifest: Manifest,
        next: Snapshot,
    ) -> Result<()> {
        if let Some(remote) = &self.remote {
            self.commit_manifest(remote, (files, writer), &manifest, &next, &|_| Ok(()))?;
        } else {
            let number = files.manifest_number + 1;
            // A failed round may have left one behind.
            self.folder.delete(FileName::Manifest(number))?;
            let publish = || manifest.publish(&self.folder, number);
            self.write_or_undo(writer, FileName::Manifest(number), publish)?;
            (files.manifest, files.manifest_number) = (manifest, number);
            self.install(writer, next);
        }
        self.activity.lock().unsettled = true;
        Ok(())
    }

    pub fn change_settings(
        &self,
        cancel: &Cancel,
        change: impl Fn(&mut StoredSettings),
    ) -> Result<()> {
        retry(|| {
            let mut files = self.wait_for_files(cancel)?;
            let mut manifest = files.manifest.clone();
            change(&mut manifest.settings);
            if manifest == files.manifest {
                return Ok(());
            }
            let mut writer = self.lock_writer()?;
            let settings = Arc::new(manifest.settings.clone());
            let next = Snapshot { settings, ..Snapshot::clone(&self.snapshot()) };
            self.switch(&mut files, &mut writer, manifest, next)
        })
    }

    /// Deletes the files that neither the manifest nor a reindex needs.
    pub fn sweep(&self, files: &Files) -> Result<()> {
        if let Some(remote) = &self.remote {
            self.collect_garbage(remote, files);
            return Ok(());
        }
        let is_spared = |number| self.numbers.lock().spared.contains(&number);
        Ok(files.manifest.sweep(&self.folder, files.manifest_number, is_spared)?)
    }

    /// The snapshot's model, loaded if need be, provided that it is still the same.
    pub fn encoder(&self, snapshot: &Snapshot) -> Result<Arc<Encoder>> {
        let encoder = self.shared.models.encoder(&snapshot.settings.model);
        let encoder = encoder.map_err(|error| self.unusable_model(snapshot, error))?;
        self.check_fingerprint(snapshot, encoder.info())?;
        Ok(encoder)
    }

    /// For a search or an add, which need a sound index too.
    pub fn encoder_for_call(&self, snapshot: &Snapshot, cancel: &Cancel) -> Result<Arc<Encoder>> {
        snapshot.check_index()?;
        self.shared.models.wait_for_load(&snapshot.settings.model, cancel)?;
        self.encoder(snapshot)
    }

    /// What is known to be wrong with the snapshot's model, without loading it.
    pub fn check_model(&self, snapshot: &Snapshot) -> Result<()> {
        let status = self.shared.models.status(&snapshot.settings.model);
        match status.map_err(|error| self.unusable_model(snapshot, error))?.last_load {
            Some(Ok(info)) => self.check_fingerprint(snapshot, &info),
            Some(Err(error)) => Err(self.unusable_model(snapshot, error)),
            None => Ok(()),
        }
    }

    fn check_fingerprint(&self, snapshot: &Snapshot, model: &ModelInfo) -> Result<()> {
        let (then, now) = (&snapshot.settings.model_fingerprint, &model.fingerprint);
        if then == now && snapshot.dimension() == model.dimension {
            return Ok(());
        }
        let cause = format!("that model has changed: its fingerprint was {then} and is now {now}");
        Err(self.unusable_model(snapshot, cause))
    }

    fn unusable_model(&self, snapshot: &Snapshot, cause: impl ToString) -> EngineError {
        let (collection, model) = (self.name.clone(), snapshot.settings.model.clone());
        EngineError::ModelMismatch { collection, model, cause: cause.to_string() }
    }
}
