//! Where collections are kept, a data folder or a store, and an engine on that.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use featherdex_bucket::Bucket;
use featherdex_encoder::Models;
use featherdex_engine::{Engine, EngineSettings};
use featherdex_store::{Folder, LocalStorage, StoreError};

use crate::remote::Workers;
use crate::{ServeError, Settings};

/// A script that is run again at once may find its last server still stopping.
const WAIT_FOR_PREDECESSOR: Duration = Duration::from_secs(5);

/// It holds the data folder's lock, with a store too.
pub struct Place {
    folder: Arc<LocalStorage>,
    bucket: Option<Bucket>,
}

impl Place {
    /// Sends a store no request yet.
    pub fn of(settings: &Settings) -> Result<Self, ServeError> {
        let start = Instant::now();
        let folder = loop {
            match LocalStorage::open(&settings.data_dir) {
                Err(StoreError::Locked(_))
                    if settings.attached && start.elapsed() < WAIT_FOR_PREDECESSOR =>
                {
                    std::thread::sleep(Duration::from_millis(50));
                }
                folder => break Arc::new(folder?),
            }
        };
        let open =
            |url: &String| Bucket::open(url, &settings.data_dir, settings.store_cache.as_u64());
        let bucket = settings.store.as_ref().map(open).transpose()?;
        if bucket.is_some() && !Folder::collection_names(&*folder)?.is_empty() {
            tracing::warn!(
                "the data folder's own collections are not served with --store; `featherdex copy` moves one"
            );
        }
        Ok(Self { folder, bucket })
    }

    pub fn engine(
        &self,
        models: Arc<Models>,
        settings: &Settings,
        engine: EngineSettings,
    ) -> Result<Engine, ServeError> {
        let Some(bucket) = &self.bucket else {
            return Ok(Engine::open(self.folder.clone(), models, engine)?);
        };
        bucket.check(settings.read_only)?;
        // Only a warning, since one writer is safe there and the probe goes by chance.
        if engine.runs_upkeep && !settings.read_only && bucket.lets_rivals_through() {
            tracing::warn!(
                "this store's conditional writes are not atomic; \
                 two writers at once, even in a rolling update, will lose writes"
            );
        }
        Ok(Engine::open_shared(Arc::new(bucket.clone()), models, engine, settings.for_store())?)
    }
}

/// An engine for one command, with no server around it and nothing going on in the background.
pub struct Offline {
    pub engine: Engine,
    _place: Place,
    _runtime: Option<tokio::runtime::Runtime>,
    _cache: tempfile::TempDir,
}

impl Offline {
    /// One segment of a bulk build holds up to so many. Their embeddings are in memory meanwhile.
    const SEGMENT_PASSAGES: usize = 131_072;

    /// `place` is a store's URL or a data folder. Unless it `embeds`, no runtime is loaded.
    pub fn open(place: &str, settings: &Settings, embeds: bool) -> Result<Self, ServeError> {
        let failed = |error: std::io::Error| ServeError::Failed(error.to_string());
        let (cache, store) =
            (tempfile::tempdir().map_err(failed)?, place.contains("://").then(|| place.to_owned()));
        let data_dir = if store.is_some() { cache.path() } else { Path::new(place) }.to_owned();
        let settings = Settings { store, data_dir, ..settings.clone() };
        let (place, mut encoder) = (Place::of(&settings)?, settings.encoder());
        encoder.devices.retain(|_| embeds);
        let models = Arc::new(Models::start(&encoder)?);
        let runtime = (embeds && !settings.worker.is_empty()).then(tokio::runtime::Runtime::new);
        let runtime = runtime.transpose().map_err(failed)?;
        if let Some(_inside) = runtime.as_ref().map(tokio::runtime::Runtime::enter) {
            Workers::of(&settings).map_err(ServeError::Settings)?.follow(models.pool());
        }
        let engine = EngineSettings {
            runs_upkeep: false,
            buffer_passages: Self::SEGMENT_PASSAGES,
            ..settings.engine()
        };
        let engine = place.engine(models, &settings, engine)?;
        Ok(Self { engine, _place: place, _runtime: runtime, _cache: cache })
    }
}
