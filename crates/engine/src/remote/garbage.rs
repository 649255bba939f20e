//! Deletes the files that no manifest needs, once readers have had the grace period to leave them.
//!
//! Such a file may also be another writer's, and about to be committed. So a commit that rebases
//! the collection comes between seeing a file and deleting it, and makes that writer start again.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use featherdex_store::{Chain, FileName, Head};

use super::load::files_of;
use super::{Remote, Store, bulk, retry, unix_seconds};
use crate::collection::{Collection, Files};
use crate::snapshot::Snapshot;
use crate::{Result, validate};

const RECALL_EVERY: Duration = Duration::from_secs(24 * 3600);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(10);
/// A reader that has just listed the chain should find what it saw.
const KEPT_LINKS: u64 = 4;

pub struct Garbage {
    /// The folder and the epoch at the last visit.
    seen_at: (u64, u64),
    /// When each may go.
    due: HashMap<FileName, Instant>,
    next_visit: Instant,
}

fn is_untidy(head: &Head) -> bool {
    head.untidy_since.is_some() || !head.builds.iter().all(bulk::is_alive)
}

impl Store {
    /// Schedules the collections that a writer left untidy when it stopped. That is first done
    /// a grace period after the start, when their files can go.
    pub fn recall_garbage(&self) {
        let (now, mut next) = (Instant::now(), self.next_recall.lock());
        if now < *next {
            return;
        }
        let noted = Chain::noted_for_garbage(&*self.storage);
        *next = now + if noted.is_ok() { RECALL_EVERY } else { REST_AFTER_FAILURE };
        for name in
            noted.into_iter().flatten().filter(|name| validate::collection_name(name).is_ok())
        {
            let unseen =
                || Garbage { seen_at: (0, u64::MAX), due: HashMap::new(), next_visit: now };
            self.garbage.lock().entry(name).or_insert_with(unseen);
        }
    }

    /// The closed collections that are due a visit. Each is put off, in case opening it fails.
    pub fn take_due_garbage(&self, is_open: impl Fn(&str) -> bool) -> Vec<String> {
        let (now, mut all) = (Instant::now(), self.garbage.lock());
        let due = all.iter_mut().filter(|(name, it)| it.next_visit <= now && !is_open(name));
        let put_off = |(name, garbage): (&String, &mut Garbage)| {
            // No epoch is this large, so the visit itself is still due.
            (garbage.seen_at.1, garbage.next_visit) = (u64::MAX, now + REST_AFTER_FAILURE);
            name.clone()
        };
        due.map(put_off).collect()
    }

    pub fn forget_garbage(&self, collection: &str) {
        let known = self.garbage.lock().remove(collection);
        if known.is_some() {
            _ = self.chain(collection).note_garbage(false);
        }
    }
}

impl Collection {
    /// A file may be seen before its commit. Its grace period must still start when it is retired.
    pub fn note_files_in_use(&self, remote: &Remote, head: &Head) {
        if let Some(garbage) = remote.store.garbage.lock().get_mut(&self.name) {
            files_of(head).iter().for_each(|name| _ = garbage.due.remove(name));
        }
    }

    /// Brings on a visit for files that no commit has retired, such as those of work that failed.
    pub fn seek_garbage(&self) {
        let Some(remote) = self.remote.as_ref().filter(|_| !self.closing.load(Ordering::SeqCst))
        else {
            return;
        };
        if self.snapshot().link.head.untidy_since.is_none() {
            _ = self.amend_head(remote, |head| _ = head.untidy_since.get_or_insert(unix_seconds()));
        }
        remote
            .store
            .garbage
            .lock()
            .get_mut(&self.name)
            .into_iter()
            .for_each(|it| it.next_visit = Instant::now());
    }

    pub fn is_garbage_due(&self) -> bool {
        let Some(remote) = &self.remote else { return false };
        let head = &self.snapshot().link.head;
        match (remote.store.garbage.lock().get(&self.name), is_untidy(head)) {
            (Some(it), true) => {
                it.seen_at != (head.folder, head.epoch) || it.next_visit <= Instant::now()
            }
            (known, untidy) => known.is_some() || untidy,
        }
    }

    /// Does nothing unless a visit is due. With `files` held, no round of ours is writing.
    pub fn collect_garbage(&self, remote: &Remote, _files: &Files) {
        let (link, store) = (self.snapshot().link.clone(), &remote.store);
        if remote.is_gone.load(Ordering::SeqCst) {
            // A round may have written more since it was dropped.
            _ = self.folder.erase();
        }
        if self.closing.load(Ordering::SeqCst) {
            return;
        }
        if !is_untidy(&link.head) {
            return store.forget_garbage(&self.name);
        }
        if !self.is_garbage_due() {
            return;
        }
        let earlier =
            store.garbage.lock().remove(&self.name).filter(|it| it.seen_at.0 == link.head.folder);
        if earlier.is_none() {
            _ = remote.chain.note_garbage(true);
        }
        let mut due = earlier.map(|it| it.due).unwrap_or_default();
        let next_visit = self.visit(remote, &mut due).unwrap_or_else(|error| {
            tracing::warn!(collection = self.name, %error, "cannot collect unused files");
            Instant::now() + REST_AFTER_FAILURE
        });
        let seen_at = (link.head.folder, self.snapshot().link.head.epoch);
        store.garbage.lock().insert(self.name.clone(), Garbage { seen_at, due, next_visit });
    }

    /// Returns when to come again.
    fn visit(&self, remote: &Remote, due: &mut HashMap<FileName, Instant>) -> Result<Instant> {
        let listed = self.folder.files()?.into_iter().map(|(name, _)| name).collect();
        self.refresh(Instant::now())?;
        let (link, grace, now) =
            (self.snapshot().link.clone(), remote.store.settings.grace, Instant::now());
        // So that a restart does not begin the grace period again. The clock counts whole seconds.
        let waited = link
            .head
            .untidy_since
            .map_or(0, |it| unix_seconds().saturating_sub(it).saturating_sub(1));
        let first_due = now + grace.saturating_sub(Duration::from_secs(waited));
        let unused = self.unused(listed, &link.head).into_iter();
        *due = unused.map(|name| (name, due.get(&name).copied().unwrap_or(first_due))).collect();

        let ripe: Vec<FileName> =
            due.iter().filter(|(_, at)| **at <= now).map(|(name, _)| *name).collect();
        if !ripe.is_empty() {
            self.amend_head(remote, |head| {
                head.epoch += 1;
                head.builds.retain(bulk::is_alive);
                head.untidy_since.get_or_insert(unix_seconds());
            })?;
            let link = self.snapshot().link.clone();
            self.folder.delete_all(self.unused(ripe, &link.head))?;
            remote.chain.prune(link.number.saturating_sub(KEPT_LINKS))?;
            due.retain(|_, at| *at > now);
        }
        if due.is_empty() {
            let since = link.head.untidy_since;
            self.amend_head(remote, |head| {
                head.untidy_since.take_if(|it| Some(*it) == since);
                head.builds.retain(bulk::is_alive);
            })?;
        }
        // Files that are due at nearly the same time share a visit.
        Ok(due.values().min().map_or(now, |&first| first.max(now + grace / 10)))
    }

    fn unused(&self, mut files: Vec<FileName>, head: &Head) -> Vec<FileName> {
        let (needed, numbers) = (files_of(head), self.numbers.lock());
        let is_spared = |number| {
            numbers.spared.contains(&number)
                || numbers.being_read.contains(&number)
                || head.builds.iter().any(|it| bulk::is_alive(it) && bulk::owns(it.id, number))
        };
        files.retain(|name| !needed.contains(name) && !name.number().is_some_and(is_spared));
        files
    }

    fn amend_head(&self, remote: &Remote, edit: impl Fn(&mut Head)) -> Result<()> {
        retry(|| {
            let mut writer = self.lock_writer()?;
            let mut head = self.snapshot().link.head.clone();
            edit(&mut head);
            let link = self.extend_chain(remote, &mut writer, head)?;
            self.install(&writer, Snapshot { link, ..Snapshot::clone(&self.snapshot()) });
            Ok(())
        })
    }
}
