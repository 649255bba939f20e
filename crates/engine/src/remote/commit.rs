//! Commits to the chain. Each fails with `Conflict` if another writer was first, and has then taken in that one.

use std::sync::Arc;

use featherdex_store::{FileName, Head, Link, LogBatch, Manifest};

use super::{Remote, unix_seconds, unused_number};
use crate::collection::{Collection, Files, Writer};
use crate::snapshot::Snapshot;
use crate::{EngineError, Result};

/// A cold open lists the chain, which must stay well within one page of 1,000.
const MOST_LINKS: u64 = 256;
const PRUNE_EVERY: u64 = 64;

impl Collection {
    pub fn commit_log(
        &self,
        remote: &Remote,
        writer: &mut Writer,
        batch: &LogBatch,
    ) -> Result<Arc<Link>> {
        let (number, mut head) = (unused_number(), self.snapshot().link.head.clone());
        batch.append(&self.folder, number)?;
        head.logs.push(number);
        head.version += 1;
        // The next try writes it anew, because the commit that won may be about to collect it.
        self.extend_chain(remote, writer, head).inspect_err(|error| {
            if matches!(error, EngineError::Conflict | EngineError::NotFound(_)) {
                _ = self.folder.delete(FileName::Log(number));
            }
        })
    }

    /// Makes `next`, which has all writes so far on top of `manifest`, the collection's snapshot.
    pub fn commit_manifest(
        &self,
        remote: &Remote,
        (files, writer): (&mut Files, &mut Writer),
        manifest: &Manifest,
        next: &Snapshot,
        edit: &dyn Fn(&mut Head) -> Result<()>,
    ) -> Result<()> {
        let current = self.snapshot();
        if [files.rebases, next.rebases] != [current.rebases; 2] {
            return Err(EngineError::Conflict);
        }
        let mut head = current.link.head.clone();
        head.logs.drain(..head.logs.len() - (current.next_log - manifest.log_start) as usize);
        (head.manifest, head.outlines) = (Some(manifest.clone()), next.outlines());
        (head.epoch, head.untidy_since) = (head.epoch + 1, Some(unix_seconds()));
        edit(&mut head)?;
        let next = Snapshot { link: self.extend_chain(remote, writer, head)?, ..next.clone() };
        *files = Files::of(&next);
        self.install(writer, next);
        Ok(())
    }

    pub(super) fn extend_chain(
        &self,
        remote: &Remote,
        writer: &mut Writer,
        head: Head,
    ) -> Result<Arc<Link>> {
        let parent = self.snapshot().link.clone();
        let committed = remote.chain.commit(&parent, head);
        let Some(link) = committed.inspect_err(|_| writer.unanswered = parent.number + 1)? else {
            let newer = remote.chain.newer_than(parent.number)?;
            newer.map_or(Ok(()), |link| self.follow(remote, writer, link))?;
            return Err(EngineError::Conflict);
        };
        if link.number > MOST_LINKS && link.number.is_multiple_of(PRUNE_EVERY) {
            _ = remote.chain.prune(link.number - MOST_LINKS);
        }
        Ok(Arc::new(link))
    }
}
