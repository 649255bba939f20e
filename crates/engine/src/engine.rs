//! The set of collections, and the calls that transports make.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Bound;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};
use featherdex_encoder::{Cancel, Encoder, Models};
use featherdex_store::{Folder, Manifest, Storage, StoredSettings};
use parking_lot::{Mutex, RwLock};

use crate::cache::embedding_cache;
use crate::collection::{Collection, Shared};
use crate::search::Corpus;
use crate::select::column_cache;
use crate::upkeep::Purpose;
use crate::{
    CollectionConfig, CollectionInfo, Document, EngineError, EngineSettings, FilterText, Limits,
    Listing, LongText, MetadataChange, Page, Provisional, Result, SearchRequest, SearchResult,
    Target, validate,
};

/// Of two clients that create one collection, the loser should find it there.
const WAIT_FOR_NAME: Duration = Duration::from_secs(5);
const UPKEEP_TICK: Duration = Duration::from_millis(200);

/// A collection that cannot be opened keeps its name and its error, until it is dropped.
type Collections = RwLock<BTreeMap<String, Result<Arc<Collection>>>>;

pub struct Engine {
    storage: Arc<dyn Storage>,
    shared: Arc<Shared>,
    collections: Arc<Collections>,
    /// The names that are being created or restored, in lower case.
    reserved: Mutex<HashSet<String>>,
    /// Dropping and reopening go one at a time, without holding up other calls.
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
        let shared = Arc::new(Shared {
            columns: column_cache(settings.filter_cache_bytes),
            settings,
            models,
            cache,
            build_threads,
            compactions: Default::default(),
        });

        let (collections, reserved, naming) = Default::default();
        let mut engine = Self { storage, shared, collections, reserved, naming, upkeep: None };
        for name in Folder::collection_names(&*engine.storage)? {
            if validate::collection_name(&name).is_ok() {
                _ = engine.adopt(&name);
            }
        }

        let (stop, stopped) = crossbeam_channel::bounded(0);
        let watched = engine.collections.clone();
        let thread = std::thread::Builder::new().name("upkeep".into()).spawn(move || {
            while stopped.recv_timeout(UPKEEP_TICK) == Err(RecvTimeoutError::Timeout) {
                healthy(&watched).iter().for_each(|collection| collection.tend());
            }
        });
        engine.upkeep = Some((stop, thread.map_err(|error| internal(&error))?));
        Ok(engine)
    }

    pub fn create_collection(
        &self,
        name: &str,
        config: &CollectionConfig,
    ) -> Result<CollectionInfo> {
        validate::new_collection_name(name, self.limits())?;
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
            keyword_index: config.keyword_index,
        };
        let (_reserved, folder) = (self.reserve(name)?, self.folder(name));
        if let Err(error) = (Manifest { settings, ..Manifest::default() }).publish(&folder, 1) {
            // If the manifest cannot be removed either, the collection exists after all.
            _ = folder.erase().map_err(|_| self.adopt(name));
            return Err(error.into());
        }
        self.adopt(name)?.ok_or_else(|| EngineError::NotFound(name.to_owned()))?.info()
    }

    pub fn collection_info(&self, name: &str) -> Result<CollectionInfo> {
        self.collection(name)?.info()
    }

    /// It grows with every write.
    pub fn version(&self, name: &str) -> Result<u64> {
        Ok(self.collection(name)?.snapshot().next_log)
    }

    /// Fails unless later calls will see the writes up to `version`.
    pub fn reach_version(&self, name: &str, version: u64) -> Result<()> {
        match self.version(name)? {
            newest if newest >= version => Ok(()),
            newest => Err(EngineError::Precondition(format!(
                "min_version is {version}, but the newest version of {name:?} is {newest}"
            ))),
        }
    }

    /// Up to `count` collections whose names come after `after` and are `wanted`, in order.
    pub fn list_collections(
        &self,
        after: &str,
        count: usize,
        wanted: impl Fn(&str) -> bool,
    ) -> Vec<(String, Result<CollectionInfo>)> {
        let collections = self.collections.read();
        let page = collections.range::<str, _>((Bound::Excluded(after), Bound::Unbounded));
        let page = page.filter(|(name, _)| wanted(name)).take(count);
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

    /// Like [`Self::get`], with one document in memory at a time.
    pub fn get_each(
        &self,
        name: &str,
        ids: &[String],
        mut take: impl FnMut(Document) -> Result<()>,
    ) -> Result<()> {
        self.collection(name)?.for_each_of(ids, |document, _| take(document))
    }

    /// A page has fewer documents than asked if they are large.
    pub fn list_documents(&self, name: &str, listing: &Listing, cancel: &Cancel) -> Result<Page> {
        self.collection(name)?.page(listing, cancel)
    }

    pub fn count(&self, name: &str, filter: Option<&FilterText>, cancel: &Cancel) -> Result<u64> {
        let filter = filter.map(|text| text.parse(self.limits())).transpose()?;
        self.collection(name)?.count(filter.as_ref(), cancel)
    }

    pub fn delete(&self, name: &str, target: Target, cancel: &Cancel) -> Result<u64> {
        self.collection(name)?.delete(target, cancel)
    }

    pub fn update_metadata(
        &self,
        name: &str,
        target: Target,
        change: &MetadataChange,
        cancel: &Cancel,
    ) -> Result<u64> {
        self.collection(name)?.update_metadata(target, change, cancel)
    }

    pub fn search(
        &self,
        name: &str,
        request: &SearchRequest,
        cancel: &Cancel,
    ) -> Result<SearchResult> {
        self.search_in_steps(name, request, None, cancel)
    }

    pub fn search_in_steps(
        &self,
        name: &str,
        request: &SearchRequest,
        provisional: Option<Provisional>,
        cancel: &Cancel,
    ) -> Result<SearchResult> {
        let others: BTreeSet<&String> =
            request.also_in.iter().filter(|&other| other != name).collect();
        let others =
            others.into_iter().map(|other| self.collection(other)).collect::<Result<_>>()?;
        Corpus::of(self.collection(name)?, others)?.search(request, provisional, cancel)
    }

    /// Returns once the keyword index has been built or removed. That goes on if the caller leaves.
    pub fn set_keyword_index(
        &self,
        name: &str,
        is_on: bool,
        cancel: &Cancel,
    ) -> Result<CollectionInfo> {
        self.collection(name)?
            .change_settings(cancel, |settings| settings.keyword_index = is_on)?;
        self.settle(name, cancel)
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
        collection.start_reindex(self.encoder(model)?, Purpose::ChangeModel, cancel)?;
        collection.info()
    }

    pub fn models(&self) -> &Models {
        &self.shared.models
    }

    pub fn limits(&self) -> &Limits {
        &self.shared.settings.limits
    }

    /// Rounds of upkeep that were committed, and that failed, since the start.
    pub fn compactions(&self) -> [u64; 2] {
        self.shared.compactions.each_ref().map(|count| count.load(Ordering::Relaxed))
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
        let encoder = models.encoder(if name.is_empty() { models.default_name() } else { name })?;
        match encoder.info().is_reranker() {
            true => EngineError::invalid(format!(
                "the model {:?} is a reranker, and cannot embed",
                encoder.info().name
            )),
            false => Ok(encoder),
        }
    }

    /// Keeps others from making a collection of this name, which must be free.
    pub(crate) fn reserve(&self, name: &str) -> Result<Reserved<'_>> {
        let taken = || Err(EngineError::AlreadyExists(name.to_owned()));
        let key = name.to_ascii_lowercase();
        // Names that differ only in case would share a folder on some file systems.
        let deadline = Instant::now() + WAIT_FOR_NAME;
        while !self.reserved.lock().insert(key.clone()) {
            if Instant::now() > deadline {
                return taken();
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        let (reserved, _no_drop) = (Reserved(&self.reserved, key), self.naming.lock());
        let collections = self.collections.read();
        let has_twin = collections.keys().any(|other| other.eq_ignore_ascii_case(name));
        if collections.contains_key(name) || (has_twin && !self.folder(name).files()?.is_empty()) {
            return taken();
        }
        drop(collections);
        // A folder may have been copied in, or left by a call that failed.
        if self.adopt(name)?.is_some() { taken() } else { Ok(reserved) }
    }

    /// Opens what is in the folder, if anything, and lists it even if it is broken.
    pub(crate) fn adopt(&self, name: &str) -> Result<Option<Arc<Collection>>> {
        let open = || Collection::open(name, self.folder(name), self.shared.clone());
        let opened = catch_unwind(AssertUnwindSafe(open))
            .unwrap_or_else(|_| {
                Err(EngineError::Internal("opening the collection panicked".into()))
            })
            .inspect_err(
                |error| tracing::error!(collection = name, %error, "cannot open the collection"),
            )
            .map(|opened| opened.map(Arc::new));
        match opened.clone().transpose() {
            Some(entry) => self.collections.write().insert(name.to_owned(), entry),
            None => self.collections.write().remove(name),
        };
        opened
    }

    /// What kept it from opening may have been mended since.
    pub(crate) fn reopen_if_broken(&self, name: &str) -> Result<Arc<Collection>> {
        let _naming = self.naming.lock();
        self.entry(name)?.or_else(|_| {
            let advice = "Only an index can be rebuilt. Put that file back, or restore a snapshot";
            let opened =
                self.adopt(name).map_err(|it| if it.is_damage() { it.advised(advice) } else { it });
            opened?.ok_or_else(|| EngineError::NotFound(name.to_owned()))
        })
    }

    pub(crate) fn collection(&self, name: &str) -> Result<Arc<Collection>> {
        self.entry(name)?
    }

    pub(crate) fn entry(&self, name: &str) -> Result<Result<Arc<Collection>>> {
        validate::collection_name(name)?;
        self.collections
            .read()
            .get(name)
            .cloned()
            .ok_or_else(|| EngineError::NotFound(name.to_owned()))
    }

    pub(crate) fn folder(&self, name: &str) -> Folder {
        Folder::new(self.storage.clone(), name)
    }
}

pub(crate) struct Reserved<'a>(&'a Mutex<HashSet<String>>, String);

impl Drop for Reserved<'_> {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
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
