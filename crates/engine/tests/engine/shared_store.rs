//! Engines on one `file://` store, behind a wrapper that fails, counts and interrupts requests.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use featherdex_bucket::Bucket;
use featherdex_encoder::Weights;
use featherdex_engine::*;
use featherdex_store::{Object, SharedStorage, Storage, Upload, Wanted};
use parking_lot::Mutex;

use crate::support::*;

/// Is given the real conditional put, to make when and as often as it likes.
pub type Put = Box<dyn FnOnce() -> io::Result<()> + Send>;
type Hook = Box<dyn FnMut(Put) -> io::Result<()> + Send>;

pub struct Meddler {
    bucket: Bucket,
    hook: Mutex<Option<Hook>>,
    pub listings: AtomicUsize,
}

pub fn cut_off() -> io::Error {
    io::ErrorKind::NotConnected.into()
}

impl Storage for Meddler {
    fn create(&self, name: &str) -> io::Result<Box<dyn Upload>> {
        self.bucket.create(name)
    }
    fn open(&self, name: &str) -> io::Result<Arc<dyn Object>> {
        self.bucket.open(name)
    }
    fn list(&self, folder: &str) -> io::Result<featherdex_store::Listing> {
        self.bucket.list(folder)
    }
    fn delete(&self, name: &str) -> io::Result<()> {
        self.bucket.delete(name)
    }
    fn is_remote(&self) -> bool {
        true
    }
    fn prefetch(&self, wanted: Vec<Wanted>) -> io::Result<()> {
        self.bucket.prefetch(wanted)
    }
    fn forget(&self, folder: &str, is_kept: &dyn Fn(&str) -> bool) {
        self.bucket.forget(folder, is_kept)
    }
}

impl SharedStorage for Meddler {
    fn put_new(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        let (bucket, name) = (self.bucket.clone(), name.to_owned());
        let put: Put = Box::new(move || bucket.put_new(&name, bytes));
        match &mut *self.hook.lock() {
            Some(hook) => hook(put),
            None => put(),
        }
    }
    fn get_fresh(&self, name: &str) -> io::Result<Bytes> {
        self.bucket.get_fresh(name)
    }
    fn list_after(&self, folder: &str, name: &str) -> io::Result<Vec<String>> {
        self.listings.fetch_add(1, Ordering::SeqCst);
        self.bucket.list_after(folder, name)
    }
}

pub struct Node {
    pub engine: Engine,
    pub storage: Arc<Meddler>,
    pub calls: Arc<AtomicUsize>,
    _cache: tempfile::TempDir,
}

/// Sees every write at once, and keeps no garbage.
pub fn eager() -> StoreSettings {
    StoreSettings {
        refresh_every: Duration::ZERO,
        grace: Duration::ZERO,
        ..StoreSettings::default()
    }
}

impl Node {
    pub fn on(store: &Path, settings: StoreSettings) -> Arc<Self> {
        let (cache, calls) = (tempfile::tempdir().unwrap(), Arc::default());
        let bucket =
            Bucket::open(&format!("file://{}", store.display()), cache.path(), 64 << 20).unwrap();
        let storage = Arc::new(Meddler { bucket, hook: Mutex::default(), listings: 0.into() });
        let models = models("first", Weights::Float, &calls);
        let engine = Engine::open_shared(storage.clone(), models, manual(), settings).unwrap();
        Arc::new(Self { engine, storage, calls, _cache: cache })
    }

    /// With an empty collection called [`NAME`].
    pub fn first(store: &Path, settings: StoreSettings) -> Arc<Self> {
        let node = Self::on(store, settings);
        node.engine.create_collection(NAME, &CollectionConfig::default()).unwrap();
        node
    }

    pub fn at_commits(&self, hook: impl FnMut(Put) -> io::Result<()> + Send + 'static) {
        *self.storage.hook.lock() = Some(Box::new(hook));
    }

    pub fn before_next_commit(&self, meanwhile: impl FnOnce() + Send + 'static) {
        let mut meanwhile = Some(meanwhile);
        self.at_commits(move |put| {
            meanwhile.take().into_iter().for_each(|work| work());
            put()
        });
    }

    pub fn add(&self, documents: impl IntoIterator<Item = Document>) -> Result<()> {
        self.engine.add(NAME, documents.into_iter().collect(), &Cancel::never()).map(drop)
    }

    pub fn compact(&self) -> Result<CollectionInfo> {
        self.engine.compact(NAME, &Cancel::never())
    }

    pub fn info(&self) -> CollectionInfo {
        self.engine.collection_info(NAME).unwrap()
    }

    pub fn contents(&self) -> std::collections::BTreeMap<String, String> {
        let page = self.engine.list_documents(NAME, &page("", 100_000), &Cancel::never()).unwrap();
        page.documents.into_iter().map(|it| (it.id, it.text)).collect()
    }

    pub fn assert_sound(&self) {
        assert_eq!(
            self.engine.verify(NAME, &Cancel::never()).unwrap().problems,
            Default::default()
        );
    }
}

/// The files of one kind, such as `text`.
pub fn stored(folder: &Path, kind: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let of_kind = |path: PathBuf| match path.is_dir() {
        true => stored(&path, kind),
        false => Vec::from_iter(
            path.file_name().unwrap().to_str().unwrap().starts_with(kind).then_some(path),
        ),
    };
    paths.flat_map(of_kind).collect()
}
