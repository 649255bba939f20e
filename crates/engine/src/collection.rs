//! One open collection: its state, its locks, and its life from creation to drop.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::Instant;

use featherdex_encoder::Encoder;
use featherdex_store::{FileName, Folder, LogBatch, Manifest, StoreError, StoredSettings};
use parking_lot::{Mutex, RwLock};

use crate::cache::EmbeddingCache;
use crate::run::Buffered;
use crate::snapshot::Snapshot;
use crate::{Document, EngineError, EngineSettings, Result, validate};

/// What all collections share.
pub struct Shared {
    pub settings: EngineSettings,
    pub encoder: Arc<Encoder>,
    pub cache: Option<EmbeddingCache>,
    pub build_threads: rayon::ThreadPool,
}

/// Held while a write or a commit makes the next snapshot.
#[derive(Default)]
pub struct Writer {
    pub dropped: bool,
    /// An append failed, and its file may exist all the same.
    pub log_suspect: bool,
}

/// Held through a whole round of upkeep, so that one runs at a time.
pub struct Files {
    pub manifest: Manifest,
    pub manifest_number: u64,
    /// For segments, codebooks and hubs.
    pub next_number: u64,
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

/// Locks are taken in the order `files`, `writer`, then the others.
pub struct Collection {
    pub name: String,
    pub settings: StoredSettings,
    pub folder: Folder,
    pub shared: Arc<Shared>,
    pub files: Mutex<Files>,
    pub writer: Mutex<Writer>,
    pub activity: Mutex<Activity>,
    pub writes_under_way: AtomicUsize,
    pub write_embeddings: AtomicU64,
    /// Asks upkeep to give up.
    pub closing: AtomicBool,
    pub open_warnings: Vec<String>,
    snapshot: RwLock<Arc<Snapshot>>,
}

impl Collection {
    pub fn create(
        name: &str,
        folder: Folder,
        settings: StoredSettings,
        shared: Arc<Shared>,
    ) -> Result<Self> {
        let taken = || EngineError::AlreadyExists(name.to_owned());
        // Files here without a drop mark belong to a name that differs only in case.
        if Self::newest_manifest(&folder)?.is_some() {
            return Err(taken());
        }
        let manifest = Manifest { settings, ..Manifest::default() };
        if let Err(error) = manifest.publish(&folder, 1) {
            _ = folder.erase();
            return Err(error.into());
        }
        Self::open(name, folder, shared)?.ok_or_else(taken)
    }

    /// `None` if the folder holds no collection.
    pub fn open(name: &str, folder: Folder, shared: Arc<Shared>) -> Result<Option<Self>> {
        let Some(manifest_number) = Self::newest_manifest(&folder)? else { return Ok(None) };
        let manifest = Manifest::load(&folder, manifest_number)?;
        let mut snapshot = Snapshot::open(&folder, &manifest, manifest_number)?;
        let replay =
            LogBatch::replay(&folder, manifest.log_start, manifest.settings.dimension as usize)?;
        for batch in replay.batches {
            snapshot.apply(Arc::new(Buffered::new(batch)))?;
        }
        replay.warnings.iter().for_each(|warning| tracing::warn!(collection = name, "{warning}"));
        if let Err(error) = manifest.sweep(&folder, manifest_number) {
            tracing::warn!(collection = name, %error, "cannot remove unused files");
        }
        let numbers = manifest.segments.iter().flat_map(|entry| [entry.number, entry.codebook]);
        let next_number = numbers.chain(manifest.hubs).max().unwrap_or(0) + 1;
        let now = Instant::now();
        let buffered_since = (!snapshot.buffer().is_empty()).then_some(now);
        Ok(Some(Self {
            name: name.to_owned(),
            settings: manifest.settings.clone(),
            folder,
            shared,
            files: Mutex::new(Files { manifest, manifest_number, next_number }),
            writer: Mutex::default(),
            activity: Mutex::new(Activity {
                last_write: now,
                buffered_since,
                unsettled: true,
                failure: None,
            }),
            writes_under_way: AtomicUsize::new(0),
            write_embeddings: AtomicU64::new(0),
            closing: AtomicBool::new(false),
            open_warnings: replay.warnings,
            snapshot: RwLock::new(Arc::new(snapshot)),
        }))
    }

    /// Also finishes a drop that was interrupted.
    fn newest_manifest(folder: &Folder) -> Result<Option<u64>> {
        let files = folder.files()?;
        if files.iter().any(|(name, _)| *name == FileName::Dropped) {
            folder.erase()?;
            return Ok(None);
        }
        let manifests = files.iter().filter_map(|(name, _)| match name {
            FileName::Manifest(number) => Some(*number),
            _ => None,
        });
        match (manifests.max(), files.first()) {
            (None, Some(&(other, _))) => {
                Err(StoreError::damaged(&folder.path(other), "the manifest beside it is missing")
                    .into())
            }
            (newest, _) => Ok(newest),
        }
    }

    /// After this no write or upkeep touches the folder, and a restart finishes the drop.
    pub fn mark_dropped(&self) -> Result<()> {
        self.closing.store(true, Ordering::SeqCst);
        let _no_upkeep = self.files.lock();
        let mut writer = self.writer.lock();
        // Even a failed attempt may have left the mark, so no later write could be trusted.
        writer.dropped = true;
        Ok(self.folder.mark_dropped()?)
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.read().clone()
    }

    /// Takes the writer's guard to show that it is held.
    pub fn install(&self, _writer: &Writer, snapshot: Snapshot) {
        let replaced = std::mem::replace(&mut *self.snapshot.write(), Arc::new(snapshot));
        // Freed only now, so that readers do not wait for it.
        drop(replaced);
    }

    pub fn dimension(&self) -> usize {
        self.settings.dimension as usize
    }

    /// The encoder, provided that it is the one this collection was embedded with.
    pub fn encoder(&self) -> Result<Arc<Encoder>> {
        if self.shared.encoder.info().fingerprint != self.settings.model_fingerprint {
            return Err(EngineError::ModelMismatch {
                collection: self.name.clone(),
                model: self.settings.model.clone(),
                fingerprint: self.settings.model_fingerprint.clone(),
            });
        }
        Ok(self.shared.encoder.clone())
    }

    /// In the order asked, each once. Unknown ids are left out.
    pub fn get(&self, ids: &[String]) -> Result<Vec<Document>> {
        validate::count("ids", ids.len(), &self.shared.settings.limits)?;
        let (snapshot, limit) = (self.snapshot(), self.shared.settings.limits.reply_bytes);
        let (mut documents, mut reply_bytes, mut seen) = (Vec::new(), 0, HashSet::new());
        for id in ids.iter().filter(|&id| seen.insert(id)) {
            let Some((document, bytes)) = snapshot.get(id)? else { continue };
            reply_bytes += bytes;
            if reply_bytes > limit {
                return Err(EngineError::ReplyTooLarge { limit });
            }
            documents.push(document);
        }
        Ok(documents)
    }
}
