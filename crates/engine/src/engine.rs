//! The set of collections, and the calls that transports make.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};
use featherdex_encoder::{Cancel, Encoder, Models};
use featherdex_store::{Folder, Storage, StoredSettings};
use parking_lot::{Mutex, RwLock};

use crate::cache::embedding_cache;
use crate::collection::{Collection, Shared};
use crate::{
    CollectionConfig, CollectionInfo, Document, EngineError, EngineSettings, LongText, Result,
    SearchRequest, SearchResult, validate,
};

const UPKEEP_TICK: Duration = Duration::from_millis(200);

/// A collection that cannot be opened keeps its name and its error, until it is dropped.
type Collections = RwLock<BTreeMap<String, Result<Arc<Collection>>>>;

pub struct Engine {
    storage: Arc<dyn Storage>,
    shared: Arc<Shared>,
    collections: Arc<Collections>,
    /// Creating and dropping go one at a time, without holding up other calls.
    naming: Mutex<()>,
    upkeep: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Engine {
    /// Opens every collection in `storage` and starts background upkeep.
    pub fn open(
        storage: Arc<dyn Storage>,
        models: Arc<Models>,
        settings: EngineSettings,
    ) -> Result<Self> {
        let internal = |error: &dyn ToString| EngineError::Internal(error.to_string());
        let build_threads =
            rayon::ThreadPoolBuilder::new().thread_name(|number| format!("build-{number}"));
        let build_threads = build_threads.start_handler(|_| yield_to_searches());
        let build_threads = build_threads.build().map_err(|error| internal(&error))?;
        let cache = embedding_cache(settings.embedding_cache_bytes);
        let shared = Arc::new(Shared { settings, models, cache, build_threads });

        let mut collections = BTreeMap::new();
        for name in Folder::collection_names(&*storage)? {
            if validate::collection_name(&name).is_err() {
                continue;
            }
            let opened =
                Collection::open(&name, Folder::new(storage.clone(), &name), shared.clone());
            if let Err(error) = &opened {
                tracing::error!(collection = name, %error, "cannot open the collection");
            }
            collections.extend(opened.transpose().map(|opened| (name, opened.map(Arc::new))));
        }
        let collections = Arc::new(RwLock::new(collections));

        let (stop, stopped) = crossbeam_channel::bounded(0);
        let watched = collections.clone();
        let thread = std::thread::Builder::new().name("upkeep".into()).spawn(move || {
            while stopped.recv_timeout(UPKEEP_TICK) == Err(RecvTimeoutError::Timeout) {
                healthy(&watched).iter().for_each(|collection| collection.tend());
            }
        });
        let upkeep = Some((stop, thread.map_err(|error| internal(&error))?));
        Ok(Self { storage, shared, collections, naming: Mutex::new(()), upkeep })
    }

    pub fn create_collection(
        &self,
        name: &str,
        config: &CollectionConfig,
    ) -> Result<CollectionInfo> {
        validate::collection_name(name)?;
        validate::config(config)?;
        let encoder = self.encoder(&config.model)?;
        let model = encoder.info();
        let settings = StoredSettings {
            model: model.name.clone(),
            model_fingerprint: model.fingerprint.clone(),
            dimension: model.dimension as u32,
            truncate: config.long_text == LongText::Truncate,
            index_budget: config.index_budget,
            hub_cache_bytes: config.hub_cache_bytes,
        };
        let _naming = self.naming.lock();
        if self.collections.read().contains_key(name) {
            return Err(EngineError::AlreadyExists(name.to_owned()));
        }
        let collection =
            Arc::new(Collection::create(name, self.folder(name), settings, self.shared.clone())?);
        self.collections.write().insert(name.to_owned(), Ok(collection.clone()));
        collection.info()
    }

    pub fn collection_info(&self, name: &str) -> Result<CollectionInfo> {
        self.collection(name)?.info()
    }

    /// Up to `count` collections whose names come after `after`, in order.
    pub fn list_collections(
        &self,
        after: &str,
        count: usize,
    ) -> Vec<(String, Result<CollectionInfo>)> {
        let collections = self.collections.read();
        let page =
            collections.range::<str, _>((Bound::Excluded(after), Bound::Unbounded)).take(count);
        let page: Vec<_> = page.map(|(name, entry)| (name.clone(), entry.clone())).collect();
        drop(collections);
        page.into_iter().map(|(name, entry)| (name, entry.and_then(|it| it.info()))).collect()
    }

    /// Works on a damaged collection too.
    pub fn drop_collection(&self, name: &str) -> Result<()> {
        let _naming = self.naming.lock();
        let marked = match self.entry(name)? {
            Ok(collection) => collection.mark_dropped(),
            Err(_) => self.folder(name).mark_dropped().map_err(EngineError::from),
        };
        let erased = marked.and_then(|()| Ok(self.folder(name).erase()?));
        match &erased {
            Ok(()) => self.collections.write().remove(name),
            // The name stays, so that the drop can be repeated.
            Err(error) => self.collections.write().insert(name.to_owned(), Err(error.clone())),
        };
        erased
    }

    /// All or nothing; durable and searchable on return.
    pub fn add(
        &self,
        name: &str,
        documents: Vec<Document>,
        cancel: &Cancel,
    ) -> Result<Vec<String>> {
        self.collection(name)?.add(documents, cancel)
    }

    pub fn get(&self, name: &str, ids: &[String]) -> Result<Vec<Document>> {
        self.collection(name)?.get(ids)
    }

    pub fn delete(&self, name: &str, ids: Vec<String>) -> Result<u64> {
        self.collection(name)?.delete(ids)
    }

    pub fn search(
        &self,
        name: &str,
        request: &SearchRequest,
        cancel: &Cancel,
    ) -> Result<SearchResult> {
        self.collection(name)?.search(request, cancel)
    }

    /// Returns once buffered writes are indexed and deleted text is gone from disk.
    pub fn compact(&self, name: &str, cancel: &Cancel) -> Result<CollectionInfo> {
        let collection = self.collection(name)?;
        collection.compact(cancel)?;
        collection.info()
    }

    /// Starts moving a collection to `model` in the background. Its info shows the progress.
    pub fn reindex(&self, name: &str, model: &str, cancel: &Cancel) -> Result<CollectionInfo> {
        let collection = self.collection(name)?;
        collection.start_reindex(self.encoder(model)?, cancel)?;
        collection.info()
    }

    pub fn models(&self) -> &Models {
        &self.shared.models
    }

    /// Does now what upkeep would do once the collection is idle.
    pub fn settle(&self, name: &str, cancel: &Cancel) -> Result<CollectionInfo> {
        let collection = self.collection(name)?;
        collection.settle(cancel)?;
        collection.info()
    }

    /// The default model's when `name` is empty.
    fn encoder(&self, name: &str) -> Result<Arc<Encoder>> {
        let models = self.models();
        Ok(models.encoder(if name.is_empty() { models.default_name() } else { name })?)
    }

    fn collection(&self, name: &str) -> Result<Arc<Collection>> {
        self.entry(name)?
    }

    fn entry(&self, name: &str) -> Result<Result<Arc<Collection>>> {
        validate::collection_name(name)?;
        self.collections
            .read()
            .get(name)
            .cloned()
            .ok_or_else(|| EngineError::NotFound(name.to_owned()))
    }

    fn folder(&self, name: &str) -> Folder {
        Folder::new(self.storage.clone(), name)
    }
}

/// Builds would otherwise take half of every core from the encoder's workers.
fn yield_to_searches() {
    // Only Linux gives each thread a priority of its own this way.
    #[cfg(target_os = "linux")]
    {
        const NICENESS: i32 = 10;
        _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
    }
}

fn healthy(collections: &Collections) -> Vec<Arc<Collection>> {
    collections.read().values().flatten().cloned().collect()
}

/// Abandons any build under way; the log still holds what it was indexing.
impl Drop for Engine {
    fn drop(&mut self) {
        healthy(&self.collections).iter().for_each(|it| it.close());
        if let Some((stop, thread)) = self.upkeep.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}
