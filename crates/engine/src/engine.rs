//! The calls that transports make.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};
use featherdex_encoder::{Cancel, Encoder, Models};
use featherdex_store::{Manifest, SharedStorage, Storage, StoredSettings};

use crate::cache::embedding_cache;
use crate::catalog::{Catalog, Entry, Freshness, Lake, Local};
use crate::collection::{Collection, Shared};
use crate::columns::ColumnCache;
use crate::remote::{Store, retry};
use crate::search::Corpus;
use crate::upkeep::Purpose;
use crate::{
    CollectionConfig, CollectionInfo, Document, EngineError, EngineSettings, FilterText, Limits,
    Listing, LongText, MetadataChange, Page, Provisional, Result, SearchRequest, SearchResult,
    StoreSettings, Target, Written, validate,
};

const UPKEEP_TICK: Duration = Duration::from_millis(200);

pub struct Engine {
    pub(crate) shared: Arc<Shared>,
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) store: Option<Arc<Store>>,
    upkeep: Option<(Sender<()>, JoinHandle<()>)>,
}

fn internal(error: impl ToString) -> EngineError {
    EngineError::Internal(error.to_string())
}

impl Engine {
    /// Opens every collection in `storage`, which nobody else may use, and starts background upkeep.
    pub fn open(
        storage: Arc<dyn Storage>,
        models: Arc<Models>,
        settings: EngineSettings,
    ) -> Result<Self> {
        let shared = share(models, settings)?;
        Self::start(Arc::new(Local::open(storage, shared.clone())?), shared, None)
    }

    /// Reads nothing until a collection is used. Other processes may write there too.
    pub fn open_shared(
        storage: Arc<dyn SharedStorage>,
        models: Arc<Models>,
        mut settings: EngineSettings,
        store_settings: StoreSettings,
    ) -> Result<Self> {
        settings.runs_upkeep &= !store_settings.read_only;
        let (shared, store) =
            (share(models, settings)?, Arc::new(Store::new(storage, store_settings)));
        Self::start(Arc::new(Lake::new(store.clone(), shared.clone())), shared, Some(store))
    }

    fn start(
        catalog: Arc<dyn Catalog>,
        shared: Arc<Shared>,
        store: Option<Arc<Store>>,
    ) -> Result<Self> {
        let ((stop, stopped), watched) = (crossbeam_channel::bounded(0), catalog.clone());
        let runs_upkeep = shared.settings.runs_upkeep;
        let thread = std::thread::Builder::new().name("upkeep".into()).spawn(move || {
            while stopped.recv_timeout(UPKEEP_TICK) == Err(RecvTimeoutError::Timeout) {
                watched.tend();
                // Weakly, so that a long round keeps no other collection open.
                let open: Vec<_> = healthy(&*watched).map(|it| Arc::downgrade(&it)).collect();
                open.iter()
                    .filter(|_| runs_upkeep)
                    .filter_map(|it| it.upgrade())
                    .for_each(|it| it.tend());
            }
        });
        Ok(Self { shared, catalog, store, upkeep: Some((stop, thread.map_err(internal)?)) })
    }

    pub fn create_collection(
        &self,
        name: &str,
        config: &CollectionConfig,
    ) -> Result<CollectionInfo> {
        validate::new_collection_name(name, self.limits())?;
        self.check_writable(name)?;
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
        self.catalog.create(name, Manifest { settings, ..Manifest::default() })?.info()
    }

    pub fn collection_info(&self, name: &str) -> Result<CollectionInfo> {
        self.collection(name)?.info()
    }

    /// It grows with every write.
    pub fn version(&self, name: &str) -> Result<u64> {
        Ok(self.collection(name)?.snapshot().version())
    }

    /// Up to `count` collections whose names come after `after` and are `wanted`, in order.
    pub fn list_collections(
        &self,
        after: &str,
        count: usize,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Vec<(String, Result<CollectionInfo>)>> {
        let page =
            self.catalog.all()?.into_iter().filter(|(name, _)| **name > *after && wanted(name));
        let describe = |(name, entry): (String, Option<Entry>)| {
            let cold = || {
                Ok(CollectionInfo {
                    name: name.clone(),
                    is_cold: true,
                    ..CollectionInfo::default()
                })
            };
            let info = entry.map_or_else(cold, |entry| entry?.info());
            (name, info)
        };
        Ok(page.take(count).map(describe).collect())
    }

    /// It sends a shared store no request.
    pub fn open_collections(&self) -> Vec<(String, Result<CollectionInfo>)> {
        let open = self.catalog.open_ones().into_iter();
        open.map(|(name, entry)| (name, entry.and_then(|it| it.info()))).collect()
    }

    /// Works on a damaged collection too.
    pub fn drop_collection(&self, name: &str) -> Result<()> {
        self.check_writable(name)?;
        self.catalog.remove(name)
    }

    /// What [`Self::add`] would say of this document alone.
    pub fn check_document(&self, document: &Document) -> Result<()> {
        validate::contents(document, self.limits()).map(drop)
    }

    /// All or nothing; durable and searchable on return.
    pub fn add(
        &self,
        name: &str,
        documents: Vec<Document>,
        cancel: &Cancel,
    ) -> Result<Written<Vec<String>>> {
        self.writable(name)?.add(documents, cancel)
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

    pub fn delete(&self, name: &str, target: Target, cancel: &Cancel) -> Result<Written<u64>> {
        let collection = self.writable(name)?;
        retry(|| collection.delete(target.clone(), cancel))
    }

    pub fn update_metadata(
        &self,
        name: &str,
        target: Target,
        change: &MetadataChange,
        cancel: &Cancel,
    ) -> Result<Written<u64>> {
        let collection = self.writable(name)?;
        retry(|| collection.update_metadata(target.clone(), change, cancel))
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
        Corpus::of(self.at_least(name, request.min_version)?, others)?.search(
            request,
            provisional,
            cancel,
        )
    }

    /// Returns once the keyword index has been built or removed. That goes on if the caller leaves.
    pub fn set_keyword_index(
        &self,
        name: &str,
        is_on: bool,
        cancel: &Cancel,
    ) -> Result<CollectionInfo> {
        self.writable(name)?.change_settings(cancel, |settings| settings.keyword_index = is_on)?;
        self.settle(name, cancel)
    }

    /// Returns once buffered writes are indexed and deleted text is gone from disk.
    pub fn compact(&self, name: &str, cancel: &Cancel) -> Result<CollectionInfo> {
        let collection = self.writable(name)?;
        collection.compact(cancel)?;
        collection.info()
    }

    /// Starts moving a collection to `model` in the background. Its info shows the progress.
    pub fn reindex(&self, name: &str, model: &str, cancel: &Cancel) -> Result<CollectionInfo> {
        let collection = self.writable(name)?;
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
        let collection = self.writable(name)?;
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

    fn at_least(&self, name: &str, version: u64) -> Result<Arc<Collection>> {
        let recent = self.collection(name)?;
        let is_behind = recent.snapshot().version() < version;
        let collection = if is_behind { self.entry(name, Freshness::Newest)?? } else { recent };
        match collection.snapshot().version() {
            newest if newest < version => Err(EngineError::Precondition(format!(
                "min_version is {version}, but the newest version of {name:?} is {newest}"
            ))),
            _ => Ok(collection),
        }
    }

    fn collection(&self, name: &str) -> Result<Arc<Collection>> {
        self.entry(name, Freshness::Recent)?
    }

    /// At its newest, since a write that seems to change nothing commits nothing.
    pub(crate) fn writable(&self, name: &str) -> Result<Arc<Collection>> {
        self.check_writable(name)?;
        self.entry(name, Freshness::Newest)?
    }

    pub fn check_writable(&self, name: &str) -> Result<()> {
        validate::collection_name(name)?;
        match self.store.as_ref().is_some_and(|store| store.settings.read_only) {
            true => Err(EngineError::Precondition(
                "this server is a read-only replica; send writes to the writer".into(),
            )),
            false => Ok(()),
        }
    }

    pub(crate) fn entry(&self, name: &str, freshness: Freshness) -> Result<Entry> {
        validate::collection_name(name)?;
        self.catalog.entry(name, freshness)
    }
}

fn share(models: Arc<Models>, settings: EngineSettings) -> Result<Arc<Shared>> {
    let build_threads =
        rayon::ThreadPoolBuilder::new().thread_name(|number| format!("build-{number}"));
    Ok(Arc::new(Shared {
        build_threads: build_threads
            .start_handler(|_| yield_to_searches())
            .build()
            .map_err(internal)?,
        cache: embedding_cache(settings.embedding_cache_bytes),
        columns: ColumnCache::new(settings.filter_cache_bytes),
        settings,
        models,
        compactions: Default::default(),
    }))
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

fn healthy(catalog: &dyn Catalog) -> impl Iterator<Item = Arc<Collection>> + use<> {
    catalog.open_ones().into_iter().filter_map(|(_, entry)| entry.ok())
}

/// Abandons any build under way; the log still holds what it was indexing.
impl Drop for Engine {
    fn drop(&mut self) {
        healthy(&*self.catalog).for_each(|it| it.close());
        if let Some((stop, thread)) = self.upkeep.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}
