//! The collections of a shared store: opened on first use, closed when idle or over the memory budget.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use featherdex_store::{FileName, Folder, Head, Link, Manifest, random_number};
use parking_lot::Mutex;

use super::{Catalog, Entry, Fill, Freshness, open_guarded};
use crate::collection::{Collection, Shared};
use crate::remote::{Store, retry, unix_seconds};
use crate::snapshot::Snapshot;
use crate::verify::{GoOn, Verdict, verify_link};
use crate::{EngineError, Result, validate};

struct Open {
    collection: Arc<Collection>,
    used: Instant,
}

/// Callers that come while a collection is being opened share the outcome.
type Opening = Arc<OnceLock<Result<Option<Arc<Collection>>>>>;

pub struct Lake {
    store: Arc<Store>,
    shared: Arc<Shared>,
    open: Mutex<BTreeMap<String, Open>>,
    opening: Mutex<HashMap<String, Opening>>,
}

impl Lake {
    pub fn new(store: Arc<Store>, shared: Arc<Shared>) -> Self {
        Self { store, shared, open: Mutex::default(), opening: Mutex::default() }
    }

    fn find_open(&self, name: &str) -> Option<Arc<Collection>> {
        let mut open = self.open.lock();
        let found = open.get_mut(name)?;
        found.used = Instant::now();
        Some(found.collection.clone())
    }

    fn open_once(&self, name: &str) -> Result<Option<Arc<Collection>>> {
        let opening = self.opening.lock().entry(name.to_owned()).or_default().clone();
        let open = || {
            let asked = Instant::now();
            let opened = open_guarded(name, || {
                let link = self.store.chain(name).newer_than(0)?;
                link.map_or(Ok(None), |link| self.adopt(name, link, asked))
            });
            self.opening.lock().remove(name);
            opened
        };
        opening.get_or_init(open).clone()
    }

    /// `link` was the newest at `asked`.
    fn adopt(&self, name: &str, link: Link, asked: Instant) -> Result<Option<Arc<Collection>>> {
        let Some(snapshot) = Snapshot::load(&self.store.chain(name), link, None)? else {
            return Ok(None);
        };
        let opened =
            Arc::new(Collection::linked(name, &self.store, self.shared.clone(), snapshot, asked));
        let mut open = self.open.lock();
        let kept = open
            .entry(name.to_owned())
            .or_insert(Open { collection: opened, used: Instant::now() });
        let kept = kept.collection.clone();
        drop(open);
        self.close_spare();
        Ok(Some(kept))
    }

    fn close(&self, collection: &Arc<Collection>) {
        let mut open = self.open.lock();
        if open.get(&collection.name).is_some_and(|it| Arc::ptr_eq(&it.collection, collection)) {
            open.remove(&collection.name);
        }
        drop(open);
        collection.close();
    }

    /// The one used last stays open even over the budget, as does any that a call or a build holds.
    fn close_spare(&self) {
        let (settings, mut open) = (&self.store.settings, self.open.lock());
        let last_use = open.values().map(|it| it.used).max();
        let sized = open.iter().map(|(name, Open { collection, used })| {
            (
                collection.has_upkeep_ahead(),
                *used,
                name.clone(),
                collection.snapshot().memory_bytes(),
            )
        });
        let mut sized: Vec<_> = sized.collect();
        sized.sort_unstable();
        let (mut bytes, mut closed) = (sized.iter().map(|it| it.3).sum::<u64>(), Vec::new());
        for (has_upkeep_ahead, used, name, size) in sized {
            let is_idle = used.elapsed() >= settings.close_after && !has_upkeep_ahead;
            let is_too_much = bytes > settings.open_memory_bytes && Some(used) != last_use;
            if (is_idle || is_too_much)
                && open.get(&name).is_some_and(|it| Arc::strong_count(&it.collection) == 1)
            {
                bytes -= size;
                closed.push(open.remove(&name));
            }
        }
        // Freed only now, so that other calls do not wait for it.
        drop(open);
    }

    /// Commits what `fill` has put in a new folder, unless the name is taken.
    fn begin(&self, name: &str, fill: impl FnOnce(&Folder) -> Result<Head>) -> Entry {
        let (chain, taken) = (self.store.chain(name), EngineError::AlreadyExists(name.to_owned()));
        let parent = match chain.newer_than(0).map_err(EngineError::from) {
            Err(error) if error.is_unreadable() => return Err(taken),
            link => link?.unwrap_or_default(),
        };
        if parent.head.manifest.is_some() {
            return Err(taken);
        }
        let (strays, number) = (chain.folders()?, random_number());
        let folder = chain.folder(number);
        let head = folder
            .write(FileName::Created, &[])
            .map_err(EngineError::from)
            .and_then(|()| fill(&folder));
        let head = head.inspect_err(|_| _ = folder.erase())?;
        let head = Head { folder: number, version: parent.head.version + head.version, ..head };
        let asked = Instant::now();
        let Some(link) = chain.commit(&parent, head)? else {
            _ = folder.erase();
            return Err(taken);
        };
        // Whoever is still writing those has lost by now.
        strays.into_iter().for_each(|stray| _ = chain.folder(stray).erase());
        self.find_open(name)
            .iter()
            .filter(|it| it.folder.name() != folder.name())
            .for_each(|it| self.close(it));
        self.adopt(name, link, asked)?.ok_or_else(|| EngineError::NotFound(name.to_owned()))
    }
}

impl Catalog for Lake {
    fn entry(&self, name: &str, freshness: Freshness) -> Result<Entry> {
        let since = match freshness {
            Freshness::Recent => Instant::now().checked_sub(self.store.settings.refresh_every),
            Freshness::Newest => Some(Instant::now()),
        };
        let look = || loop {
            let found =
                self.find_open(name).map_or_else(|| self.open_once(name), |it| Ok(Some(it)))?;
            let collection = found.ok_or_else(|| EngineError::NotFound(name.to_owned()))?;
            let refreshed = since.map_or(Ok(()), |since| collection.refresh(since));
            // It has been dropped, and there may be a new one of that name.
            if collection.closing.load(Ordering::SeqCst) {
                self.close(&collection);
                continue;
            }
            return refreshed.map(|()| collection);
        };
        match look() {
            Err(error) if !error.is_unreadable() => Err(error),
            entry => Ok(entry),
        }
    }

    fn all(&self) -> Result<Vec<(String, Option<Entry>)>> {
        let mut names = Folder::collection_names(&*self.store.storage)?;
        names.retain(|name| validate::collection_name(name).is_ok());
        names.sort_unstable();
        let open = self.open.lock();
        let entry = |name: &String| open.get(name).map(|it| Ok(it.collection.clone()));
        Ok(names.iter().map(|name| (name.clone(), entry(name))).collect())
    }

    fn open_ones(&self) -> Vec<(String, Entry)> {
        self.open
            .lock()
            .iter()
            .map(|(name, it)| (name.clone(), Ok(it.collection.clone())))
            .collect()
    }

    fn create(&self, name: &str, manifest: Manifest) -> Entry {
        self.begin(name, |_| Ok(Head { manifest: Some(manifest), ..Head::default() }))
    }

    fn restore(&self, name: &str, fill: Fill) -> Entry {
        self.begin(name, |folder| {
            fill(folder)?;
            let files = folder.files()?;
            let number = Manifest::newest(&files).unwrap_or_default();
            let manifest = Manifest::load(folder, number)?;
            let logs = files.iter().filter_map(|(name, _)| match name {
                FileName::Log(number) => Some(*number).filter(|&it| it >= manifest.log_start),
                _ => None,
            });
            let logs: Vec<u64> = logs.collect();
            Ok(Head {
                outlines: Snapshot::open(folder, &manifest, number)?.outlines(),
                version: manifest.log_start + logs.len() as u64,
                logs,
                manifest: Some(manifest),
                untidy_since: Some(unix_seconds()),
                ..Head::default()
            })
        })
    }

    fn remove(&self, name: &str) -> Result<()> {
        let chain = self.store.chain(name);
        let close = || {
            if let Some(collection) = self.find_open(name) {
                collection.stop_writing();
                self.close(&collection);
            }
        };
        close();
        let (link, folders) = retry(|| {
            let parent = match chain.newer_than(0).map_err(EngineError::from) {
                Err(error) if error.is_unreadable() => {
                    Link { number: chain.newest_number(0)?.unwrap_or(0), ..Link::default() }
                }
                link => link?.unwrap_or_default(),
            };
            let folders = chain.folders()?;
            if parent.head.manifest.is_none() && folders.is_empty() {
                return Err(EngineError::NotFound(name.to_owned()));
            }
            let tombstone = Head { version: parent.head.version + 1, ..Head::default() };
            Ok((chain.commit(&parent, tombstone)?.ok_or(EngineError::Conflict)?, folders))
        })?;
        // A call may have opened it again meanwhile.
        close();
        folders.into_iter().try_for_each(|folder| chain.folder(folder).erase())?;
        chain.note_garbage(false)?;
        Ok(chain.prune(link.number)?)
    }

    fn reopen(&self, name: &str) -> Entry {
        self.entry(name, Freshness::Newest)?
    }

    fn verify_unopened(&self, name: &str, go_on: GoOn) -> Result<Verdict> {
        let (chain, mut verdict) = (self.store.chain(name), Verdict::default());
        match verdict.note(chain.newer_than(0).map_err(EngineError::from))?.flatten() {
            Some(link) => verify_link(&chain.folder(link.head.folder), &link, go_on),
            None => Ok(verdict),
        }
    }

    fn tend(&self) {
        self.close_spare();
        if self.shared.settings.runs_upkeep {
            self.store.recall_garbage();
        }
        for name in self.store.take_due_garbage(|name| self.open.lock().contains_key(name)) {
            match self.open_once(&name) {
                Ok(Some(collection)) => collection.tend(),
                Ok(None) => self.store.forget_garbage(&name),
                Err(_) => {}
            }
        }
    }
}
