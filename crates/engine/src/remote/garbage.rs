//! Deletes the files that no manifest needs, once readers have had the grace period to leave them.
//!
//! Such a file may also be another writer's, and about to be committed. So a commit that rebases
//! the collection comes between seeing a file and deleting it, and makes that writer start again.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use featherdex_store::{FileName, Head};

use super::load::files_of;
use super::{Remote, Store, bulk, retry, unix_seconds};
use crate::Result;
use crate::collection::{Collection, Files};
use crate::snapshot::Snapshot;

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

impl Store {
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
        self.garbage.lock().remove(collection);
    }
}

impl Collection {
    pub fn is_garbage_due(&self) -> bool {
        let Some(remote) = &self.remote else { return false };
        let head = &self.snapshot().link.head;
        match (remote.store.garbage.lock().get(&self.name), head.untidy_since) {
            (Some(it), Some(_)) => {
                it.seen_at != (head.folder, head.epoch) || it.next_visit <= Instant::now()
            }
            (known, untidy) => known.is_some() || untidy.is_some(),
        }
    }

    /// Does nothing unless a visit is due. With `files` held, no round of ours is writing.
    pub fn collect_garbage(&self, remote: &Remote, _files: &Files) {
        let (link, store) = (self.snapshot().link.clone(), &remote.store);
        if remote.is_gone.load(Ordering::SeqCst) {
            // A round may have written more since it was dropped.
            _ = self.folder.erase();
        }
        if link.head.untidy_since.is_none() || self.closing.load(Ordering::SeqCst) {
            return store.forget_garbage(&self.name);
        }
        if !self.is_garbage_due() {
            return;
        }
        let earlier =
            store.garbage.lock().remove(&self.name).filter(|it| it.seen_at.0 == link.head.folder);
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
            })?;
            let link = self.snapshot().link.clone();
            self.folder.delete_all(self.unused(ripe, &link.head))?;
            remote.chain.prune(link.number.saturating_sub(KEPT_LINKS))?;
            due.retain(|_, at| *at > now);
        }
        if due.is_empty() {
            let since = link.head.untidy_since;
            self.amend_head(remote, |head| _ = head.untidy_since.take_if(|it| Some(*it) == since))?;
        }
        // Files that are due at nearly the same time share a visit.
        Ok(due.values().min().map_or(now, |&first| first.max(now + grace / 10)))
    }

    fn unused(&self, mut files: Vec<FileName>, head: &Head) -> Vec<FileName> {
        let (needed, numbers) = (files_of(head), self.numbers.lock());
        let is_spared = |number| {
            numbers.spared.contains(&number)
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
