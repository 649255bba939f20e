//! A collection in a store that other processes share: following their commits, and making ours.
//!
//! Every commit extends the collection's chain. A commit that only appends a log file can be
//! taken in at any time. Any other *rebases* the collection, which voids the builds under way.

mod bulk;
mod commit;
mod garbage;
mod load;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use featherdex_store::{Chain, Link, SharedStorage, random_number};
use parking_lot::Mutex;

use crate::collection::{Collection, Files, Shared, Writer};
use crate::snapshot::Snapshot;
use crate::{EngineError, Result, StoreSettings};
pub use bulk::{BuiltSegment, Published, Share};
use garbage::Garbage;

const MOST_ATTEMPTS: u32 = 12;

pub struct Store {
    pub storage: Arc<dyn SharedStorage>,
    pub settings: StoreSettings,
    /// By collection. It is kept here so that closing one does not restart its grace period.
    garbage: Mutex<HashMap<String, Garbage>>,
    /// When to look for garbage that another process has left.
    next_recall: Mutex<Instant>,
}

impl Store {
    pub fn new(storage: Arc<dyn SharedStorage>, settings: StoreSettings) -> Self {
        Self {
            storage,
            settings,
            garbage: Mutex::default(),
            next_recall: Mutex::new(Instant::now() + settings.grace),
        }
    }

    pub fn chain(&self, collection: &str) -> Chain {
        Chain::new(self.storage.clone(), collection)
    }
}

pub struct Remote {
    store: Arc<Store>,
    chain: Chain,
    /// The snapshot has every commit from before this.
    checked: Mutex<Instant>,
    /// Held during a check. It has the last one's failure, which those who waited for it share.
    checking: Mutex<Option<(Instant, EngineError)>>,
    /// The chain shows that the folder is out of use for good.
    is_gone: AtomicBool,
}

/// Runs `work` again while another writer gets there first.
pub fn retry<T>(mut work: impl FnMut() -> Result<T>) -> Result<T> {
    for attempt in 1..MOST_ATTEMPTS {
        match work() {
            Err(EngineError::Conflict) => pause(attempt),
            result => return result,
        }
    }
    work()
}

/// By chance, so that two writers do not meet again.
fn pause(attempt: u32) {
    std::thread::sleep(Duration::from_millis(random_number() % (5 * u64::from(attempt))));
}

pub fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

/// By chance, so that writers need not agree on names. Lower ones belong to bulk builds.
fn unused_number() -> u64 {
    1 << 62 | random_number() >> 3
}

impl Collection {
    /// `snapshot` was the newest at `checked`.
    pub fn linked(
        name: &str,
        store: &Arc<Store>,
        shared: Arc<Shared>,
        snapshot: Snapshot,
        checked: Instant,
    ) -> Self {
        let chain = store.chain(name);
        let folder = chain.folder(snapshot.link.head.folder);
        let (checked, checking, is_gone) = (checked.into(), Mutex::default(), false.into());
        let remote = Remote { store: store.clone(), chain, checked, checking, is_gone };
        let files = Files::of(&snapshot);
        let mut collection = Self::new(name, folder, shared, files, snapshot);
        collection.numbers.get_mut().next = unused_number();
        collection.remote = Some(remote);
        collection
    }

    /// Takes in whatever was committed before `since`.
    pub fn refresh(&self, since: Instant) -> Result<()> {
        let Some(remote) = self.remote.as_ref().filter(|it| *it.checked.lock() < since) else {
            return Ok(());
        };
        let (came, mut failure) = (Instant::now(), remote.checking.lock());
        if *remote.checked.lock() >= since {
            return Ok(());
        }
        if let Some((_, error)) = failure.as_ref().filter(|(ended, _)| *ended > came) {
            return Err(error.clone());
        }
        let asked = Instant::now();
        let newer = remote.chain.newer_than(self.snapshot().link.number).map_err(EngineError::from);
        newer
            .and_then(|link| {
                link.map_or(Ok(()), |link| self.follow(remote, &mut self.writer.lock(), link))
            })
            .map(|()| *remote.checked.lock() = asked)
            .inspect_err(|error| *failure = Some((Instant::now(), error.clone())))
    }

    fn follow(&self, remote: &Remote, writer: &mut Writer, link: Link) -> Result<()> {
        let current = self.snapshot();
        if link.number <= current.link.number {
            return Ok(());
        }
        let Some(next) = Snapshot::load(&remote.chain, link, Some(&current))? else {
            writer.dropped = true;
            remote.is_gone.store(true, Ordering::SeqCst);
            self.closing.store(true, Ordering::SeqCst);
            self.folder.forget(|_| false);
            return Err(EngineError::NotFound(self.name.clone()));
        };
        if next.rebases == current.rebases {
            let new = next.runs[current.runs.len()..].iter().filter_map(|live| live.buffered());
            new.for_each(|buffered| self.note_write(writer, &buffered.batch));
        } else {
            let mut activity = self.activity.lock();
            activity.buffered_since = (!next.buffer().is_empty()).then(Instant::now);
            activity.unsettled = true;
        }
        self.install(writer, next);
        Ok(())
    }

    /// Whether closing it now would leave writes unindexed that this process would index.
    pub fn has_upkeep_ahead(&self) -> bool {
        let activity = self.activity.lock();
        self.shared.settings.runs_upkeep
            && activity.buffered_since.is_some()
            && activity.failure.is_none()
    }
}
