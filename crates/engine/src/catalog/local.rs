//! The collections of a data folder, which this process alone uses. All are open from the start.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use featherdex_store::{FileName, Folder, Manifest, Storage};
use parking_lot::{Mutex, RwLock};

use super::{Catalog, Entry, Fill, Freshness, open_guarded};
use crate::collection::{Collection, Shared};
use crate::verify::{GoOn, Verdict, verify};
use crate::{EngineError, Result, validate};

/// Of two clients that create one collection, the loser should find it there.
const WAIT_FOR_NAME: Duration = Duration::from_secs(5);

pub struct Local {
    storage: Arc<dyn Storage>,
    shared: Arc<Shared>,
    collections: RwLock<BTreeMap<String, Entry>>,
    /// The names that are being created or restored, in lower case.
    reserved: Mutex<HashSet<String>>,
    /// Dropping and reopening go one at a time, without holding up other calls.
    naming: Mutex<()>,
}

impl Local {
    pub fn open(storage: Arc<dyn Storage>, shared: Arc<Shared>) -> Result<Self> {
        let (collections, reserved, naming) = Default::default();
        let local = Self { storage, shared, collections, reserved, naming };
        for name in Folder::collection_names(&*local.storage)? {
            if validate::collection_name(&name).is_ok() {
                _ = local.adopt(&name);
            }
        }
        Ok(local)
    }

    /// Keeps others from making a collection of this name, which must be free.
    fn reserve(&self, name: &str) -> Result<Reserved<'_>> {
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
    fn adopt(&self, name: &str) -> Result<Option<Arc<Collection>>> {
        let open = || Collection::open(name, self.folder(name), self.shared.clone());
        let opened = open_guarded(name, open).map(|opened| opened.map(Arc::new));
        match opened.clone().transpose() {
            Some(entry) => self.collections.write().insert(name.to_owned(), entry),
            None => self.collections.write().remove(name),
        };
        opened
    }

    fn adopt_existing(&self, name: &str) -> Entry {
        self.adopt(name)?.ok_or_else(|| EngineError::NotFound(name.to_owned()))
    }

    fn folder(&self, name: &str) -> Folder {
        Folder::new(self.storage.clone(), name)
    }
}

impl Catalog for Local {
    fn entry(&self, name: &str, _: Freshness) -> Result<Entry> {
        let entry = self.collections.read().get(name).cloned();
        entry.ok_or_else(|| EngineError::NotFound(name.to_owned()))
    }

    fn all(&self) -> Result<Vec<(String, Option<Entry>)>> {
        Ok(self.open_ones().into_iter().map(|(name, entry)| (name, Some(entry))).collect())
    }

    fn open_ones(&self) -> Vec<(String, Entry)> {
        self.collections.read().clone().into_iter().collect()
    }

    fn create(&self, name: &str, manifest: Manifest) -> Entry {
        let (_reserved, folder) = (self.reserve(name)?, self.folder(name));
        if let Err(error) = manifest.publish(&folder, 1) {
            // If the manifest cannot be removed either, the collection exists after all.
            _ = folder.erase().map_err(|_| self.adopt(name));
            return Err(error.into());
        }
        self.adopt_existing(name)
    }

    fn restore(&self, name: &str, fill: Fill) -> Entry {
        let (_reserved, folder) = (self.reserve(name)?, self.folder(name));
        // While the mark is there, a start erases the folder.
        let marked = folder.write(FileName::Dropped, &[]).map_err(EngineError::from);
        marked.and_then(|()| fill(&folder)).inspect_err(|_| _ = folder.erase())?;
        let unmarked = folder.delete(FileName::Dropped);
        let collection = self.adopt_existing(name);
        unmarked?;
        collection
    }

    fn remove(&self, name: &str) -> Result<()> {
        let (_naming, folder) = (self.naming.lock(), self.folder(name));
        // Even a failed attempt may have left the mark, so no later write could be trusted.
        self.entry(name, Freshness::Newest)?
            .iter()
            .for_each(|collection| collection.stop_writing());
        let erased = folder.mark_dropped().and_then(|()| folder.erase()).map_err(EngineError::from);
        match &erased {
            Ok(()) => self.collections.write().remove(name),
            // The name stays, so that the drop can be repeated.
            Err(error) => self.collections.write().insert(name.to_owned(), Err(error.clone())),
        };
        erased
    }

    fn reopen(&self, name: &str) -> Entry {
        let _naming = self.naming.lock();
        self.entry(name, Freshness::Newest)?.or_else(|_| self.adopt_existing(name))
    }

    fn verify_unopened(&self, name: &str, go_on: GoOn) -> Result<Verdict> {
        verify(&self.folder(name), None, go_on)
    }
}

struct Reserved<'a>(&'a Mutex<HashSet<String>>, String);

impl Drop for Reserved<'_> {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}
