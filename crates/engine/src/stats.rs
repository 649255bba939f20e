//! What a collection holds, and where its bytes are.

use std::sync::atomic::Ordering;

use featherdex_store::FileName;

use crate::collection::Collection;
use crate::snapshot::{LiveRun, Snapshot};
use crate::upkeep::Budget;
use crate::{CollectionConfig, Progress, ReindexStatus, Result};

#[derive(Clone, Debug, Default)]
pub struct CollectionInfo {
    pub name: String,
    pub config: CollectionConfig,
    pub model_fingerprint: String,
    pub stats: CollectionStats,
    pub warnings: Vec<String>,
    pub reindex: Option<ReindexStatus>,
    pub adding: Option<Progress>,
    pub compaction: Option<Progress>,
    pub version: u64,
    /// It is not open, and only its name is known.
    pub is_cold: bool,
}

#[derive(Clone, Debug, Default)]
pub struct CollectionStats {
    pub documents: u64,
    pub passages: u64,
    pub raw_text_bytes: u64,
    pub disk_bytes: u64,
    pub disk_usage: DiskUsage,
    pub stored_vector_bytes: u64,
    pub buffered_passages: u64,
    pub deleted_passages: u64,
    pub segments: usize,
    /// Set only when the index budget cannot be met.
    pub smallest_index_budget: Option<f64>,
    pub write_embeddings: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct DiskUsage {
    pub codes: u64,
    pub graph: u64,
    pub codebooks: u64,
    pub offsets: u64,
    pub hub_cache: u64,
    pub keywords: u64,
    pub text: u64,
    pub metadata: u64,
    pub log: u64,
    pub manifest: u64,
}

impl DiskUsage {
    /// All that is on disk only for vector search.
    pub fn index(&self) -> u64 {
        self.budgeted() + self.hub_cache
    }

    /// What `index_budget` covers.
    pub(crate) fn budgeted(&self) -> u64 {
        self.codes + self.graph + self.codebooks + self.offsets
    }

    /// Without the log and the manifest.
    pub(crate) fn of(snapshot: &Snapshot) -> Self {
        let mut usage = Self {
            codebooks: snapshot.codebooks().iter().map(|codebook| codebook.file_bytes).sum(),
            hub_cache: snapshot.hubs.as_ref().map_or(0, |hubs| hubs.file_bytes()),
            keywords: snapshot
                .segments()
                .filter_map(|(_, it)| Some(it.keywords.as_ref()?.file_bytes))
                .sum(),
            ..Self::default()
        };
        for sizes in snapshot.segments().map(|(_, indexed)| indexed.segment.sizes) {
            usage.codes += sizes.codes;
            usage.graph += sizes.graph;
            usage.offsets += sizes.offsets;
            usage.text += sizes.text;
            usage.metadata += sizes.documents;
        }
        usage
    }
}

impl Collection {
    pub fn info(&self) -> Result<CollectionInfo> {
        let mut warnings = self.open_warnings.clone();
        let failure = self.activity.lock().failure.clone();
        warnings.extend(
            failure.map(|(_, error)| format!("indexing failed and will be tried again: {error}")),
        );
        // Read first, so that a reindex that is no longer listed has its new model shown.
        let reindex = self.reindex_status();
        let snapshot = self.snapshot();
        let settings = &snapshot.settings;
        warnings.extend(snapshot.check_index().err().map(|error| error.to_string()));
        warnings.extend(self.check_model(&snapshot).err().map(|error| error.to_string()));
        let config = CollectionConfig::of(settings);
        let model_fingerprint = settings.model_fingerprint.clone();
        Ok(CollectionInfo {
            name: self.name.clone(),
            config,
            model_fingerprint,
            stats: self.stats(&snapshot)?,
            reindex,
            warnings,
            adding: self.adding.read(),
            compaction: self.indexing.read(),
            version: snapshot.version(),
            is_cold: false,
        })
    }

    fn stats(&self, snapshot: &Snapshot) -> Result<CollectionStats> {
        let mut disk_usage = DiskUsage::of(snapshot);
        let mut disk_bytes = 0;
        // Reckoned, to save a listing. It leaves out the files in their grace period.
        if self.remote.is_some() {
            let log = snapshot.buffer().iter().filter_map(LiveRun::buffered);
            disk_usage.log = log.map(|it| it.batch.file_bytes()).sum();
            disk_usage.manifest = snapshot.link.head.file_bytes();
            let DiskUsage { keywords, text, metadata, log, manifest, .. } = disk_usage;
            disk_bytes = disk_usage.index() + keywords + text + metadata + log + manifest;
        }
        for (name, size) in
            self.remote.is_none().then(|| self.folder.files()).transpose()?.unwrap_or_default()
        {
            disk_bytes += size;
            match name {
                FileName::Log(_) => disk_usage.log += size,
                FileName::Manifest(_) => disk_usage.manifest += size,
                _ => {}
            }
        }
        Ok(CollectionStats {
            documents: snapshot.documents(),
            passages: snapshot.passages(),
            raw_text_bytes: snapshot.text_bytes(),
            disk_bytes,
            disk_usage,
            stored_vector_bytes: snapshot.passages()
                * (snapshot.dimension() * size_of::<f32>()) as u64,
            buffered_passages: snapshot.buffer().iter().map(LiveRun::passages).sum(),
            deleted_passages: snapshot.runs.iter().map(|live| live.deleted.passages.len()).sum(),
            segments: snapshot.segments().count(),
            smallest_index_budget: Budget::new(snapshot).smallest_share_if_unmet(snapshot),
            write_embeddings: self.write_embeddings.load(Ordering::Relaxed),
        })
    }
}
