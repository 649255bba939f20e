//! Bulk builds: many processes write segments with one codebook, and one commit publishes them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use featherdex_encoder::{Cancel, Priority};
use featherdex_store::{Build, Head, Link, LogBatch, LoggedDocument, random_number};
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use super::{Store, retry, unix_seconds};
use crate::collection::Collection;
use crate::keywords::StoredKeywords;
use crate::run::{Buffered, Indexed, Run, StoredCodebook};
use crate::snapshot::{LiveRun, Snapshot};
use crate::upkeep::Round;
use crate::{CollectionConfig, Document, Engine, EngineError, Result};

/// A build's files have its id above these bits of their numbers.
const ID_SHIFT: u32 = 46;
const MOST_ID: u64 = (1 << 16) - 1;
const LIFETIME_SECONDS: u64 = 7 * 24 * 3600;
const BATCH_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BuiltSegment {
    pub number: u64,
    pub keywords: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct Share {
    pub segments: Vec<BuiltSegment>,
    pub documents: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Published {
    pub version: u64,
    /// In the collection.
    pub documents: u64,
    /// Older documents, and those of the build's earlier segments, that had the same id.
    pub replaced: u64,
}

pub fn is_alive(build: &Build) -> bool {
    unix_seconds() < build.started.saturating_add(LIFETIME_SECONDS)
}

pub fn owns(id: u64, number: u64) -> bool {
    number >> ID_SHIFT == id
}

/// With room above it to count on.
fn first_number(id: u64) -> u64 {
    id << ID_SHIFT | random_number() >> (65 - ID_SHIFT)
}

/// The build, if it can still be published.
fn find(head: &Head, id: u64) -> Result<Build> {
    let build = head.builds.iter().find(|build| build.id == id && is_alive(build));
    let problem = match (build, &head.manifest) {
        (Some(build), Some(it)) if it.settings.model_fingerprint == build.model_fingerprint => {
            return Ok(build.clone());
        }
        (Some(_), _) => "was begun with another model than the collection has now",
        (None, _) => {
            "is not under way: it was published, aborted or never begun, or it has expired"
        }
    };
    Err(EngineError::Precondition(format!("build {id} {problem}")))
}

impl Engine {
    /// Trains the codebook for about `expected_documents`, and returns the build's id.
    pub fn start_build(
        &self,
        name: &str,
        sample: impl Iterator<Item = Result<Document>>,
        expected_documents: u64,
        cancel: &Cancel,
    ) -> Result<u64> {
        let (collection, mut sample) = (self.without_data(name)?, sample.fuse());
        let snapshot = collection.embed_buffer(&mut sample, cancel)?;
        if snapshot.passages() == 0 {
            return EngineError::invalid("the sample has no document with text");
        }
        let passages =
            expected_documents.saturating_mul(snapshot.passages()) / snapshot.documents();
        let expected_passages = passages.max(snapshot.passages());
        // Registered first, so that its codebook is never taken for garbage.
        let build = self.amend_builds(name, |head| {
            let ids = std::iter::repeat_with(|| 1 + random_number() % MOST_ID).take(64);
            let id = ids.into_iter().find(|&id| head.builds.iter().all(|other| other.id != id));
            let id = id
                .filter(|_| head.folder == snapshot.link.head.folder)
                .ok_or(EngineError::Conflict)?;
            let (codebook, model_fingerprint) =
                (first_number(id), snapshot.settings.model_fingerprint.clone());
            let build = Build {
                id,
                codebook,
                model_fingerprint,
                expected_passages,
                started: unix_seconds(),
            };
            head.builds.push(build.clone());
            Ok(build)
        })?;
        collection.numbers.lock().next = build.codebook;
        Round::for_bulk(&collection, &snapshot, cancel).train_shared_codebook(expected_passages)?;
        Ok(build.id)
    }

    /// Writes segments that count only once they are published, so it is safe to stop or repeat.
    pub fn build_share(
        &self,
        name: &str,
        id: u64,
        documents: impl Iterator<Item = Result<Document>>,
        cancel: &Cancel,
    ) -> Result<Share> {
        let (collection, mut documents) = (self.without_data(name)?, documents.fuse());
        let (empty, mut share) = (collection.snapshot(), Share::default());
        let build = find(&empty.link.head, id)?;
        let codebook =
            Arc::new(StoredCodebook::open(&collection.folder, build.codebook, empty.dimension())?);
        collection.numbers.lock().next = first_number(id);
        loop {
            let snapshot = collection.embed_buffer(&mut documents, cancel)?;
            let round = Round::for_bulk(&collection, &snapshot, cancel);
            let Some(indexed) = round.seal(&codebook, build.expected_passages)? else {
                return Ok(share);
            };
            let keywords = indexed.keywords.map(|it| it.number);
            share.segments.push(BuiltSegment { number: indexed.segment.number, keywords });
            share.documents += snapshot.documents();
        }
    }

    /// Of documents with one id, that of the last segment counts, and older ones are replaced.
    pub fn publish_build(
        &self,
        name: &str,
        id: u64,
        segments: &[BuiltSegment],
        cancel: &Cancel,
    ) -> Result<Published> {
        let mut seen = HashSet::new();
        let segments: Vec<_> = segments.iter().filter(|&it| seen.insert(it)).collect();
        if !segments
            .iter()
            .all(|it| owns(id, it.number) && it.keywords.is_none_or(|it| owns(id, it)))
        {
            return EngineError::invalid(format!("some of these segments are not of build {id}"));
        }
        let (collection, mut replaced) = (self.writable(name)?, 0);
        let snapshot = collection.snapshot();
        let is_there = |it: &&BuiltSegment| {
            snapshot.segments().any(|(_, known)| known.segment.number == it.number)
        };
        if segments.is_empty() || !segments.iter().all(is_there) {
            let (folder, build) = (&collection.folder, find(&snapshot.link.head, id)?);
            let codebook =
                Arc::new(StoredCodebook::open(folder, build.codebook, snapshot.dimension())?);
            let open = |&&BuiltSegment { number, keywords }: &&BuiltSegment| {
                let mut indexed = Indexed::open(folder, number, number, codebook.clone())?;
                let passages = indexed.segment.passage_count();
                indexed.keywords = keywords
                    .map(|it| StoredKeywords::unread(folder, it, passages, None))
                    .transpose()?
                    .map(Arc::new);
                Ok(LiveRun::whole(Run::Indexed(indexed.into())))
            };
            let runs = collection
                .shared
                .build_threads
                .install(|| segments.par_iter().map(open).collect::<Result<Vec<_>>>())?;
            let finish = |head: &mut Head| {
                find(head, id)?;
                head.builds.retain(|build| build.id != id);
                head.version += 1;
                Ok(())
            };
            let append =
                |next: &mut Snapshot| append(next, &runs, cancel).map(|count| replaced = count);
            collection.append_segments(append, &finish, cancel)?;
        }
        let snapshot = collection.snapshot();
        Ok(Published { version: snapshot.version(), documents: snapshot.documents(), replaced })
    }

    /// Its files become garbage. One that is not under way is left alone.
    pub fn abort_build(&self, name: &str, id: u64) -> Result<()> {
        self.amend_builds(name, |head| {
            head.builds.retain(|build| build.id != id);
            (head.epoch, head.untidy_since) = (head.epoch + 1, Some(unix_seconds()));
            Ok(())
        })
    }

    /// Without opening the collection's segments.
    pub fn stored_config(&self, name: &str) -> Result<CollectionConfig> {
        Ok(CollectionConfig::of(&self.without_data(name)?.snapshot().settings))
    }

    /// The collection's settings and folder, with none of its documents.
    fn without_data(&self, name: &str) -> Result<Collection> {
        let (store, link) = self.newest_link(name)?;
        let settings = Arc::new(link.head.manifest.clone().unwrap_or_default().settings);
        let snapshot = Snapshot { settings, link: Arc::new(link), ..Snapshot::default() };
        Ok(Collection::linked(name, store, self.shared.clone(), snapshot, Instant::now()))
    }

    fn newest_link(&self, name: &str) -> Result<(&Arc<Store>, Link)> {
        self.check_writable(name)?;
        let store = self
            .store
            .as_ref()
            .ok_or_else(|| EngineError::Precondition("a bulk build needs a store".into()))?;
        let link = store.chain(name).newer_than(0)?.filter(|link| link.head.manifest.is_some());
        Ok((store, link.ok_or_else(|| EngineError::NotFound(name.to_owned()))?))
    }

    fn amend_builds<T>(&self, name: &str, edit: impl Fn(&mut Head) -> Result<T>) -> Result<T> {
        retry(|| {
            let (store, parent) = self.newest_link(name)?;
            let mut head = parent.head.clone();
            let result = edit(&mut head)?;
            store.chain(name).commit(&parent, head)?.map(|_| result).ok_or(EngineError::Conflict)
        })
    }
}

impl Collection {
    /// Embeds documents into a buffer of their own, until that is full or they end.
    fn embed_buffer(
        &self,
        documents: &mut impl Iterator<Item = Result<Document>>,
        cancel: &Cancel,
    ) -> Result<Snapshot> {
        let mut snapshot = Snapshot::clone(&self.snapshot());
        let encoder = self.encoder_for_call(&snapshot, cancel)?;
        while self.buffer_fullness(snapshot.buffer()) < 1.0 {
            let (mut taken, mut bytes) = (Vec::new(), 0);
            while bytes < BATCH_BYTES
                && taken.len() < self.shared.settings.limits.documents_per_call
            {
                let Some(document) = documents.next().transpose()? else { break };
                bytes += document.text.len() + document.id.len() + document.metadata.len() * 64;
                taken.push(document);
            }
            if taken.is_empty() {
                break;
            }
            let (logged, mut batch): (Vec<LoggedDocument>, _) =
                (self.checked(taken)?.1, LogBatch::default());
            let mut caller = encoder.caller(Priority::Write)?;
            self.split_and_embed(
                &mut caller,
                &snapshot.settings,
                logged,
                &mut batch,
                false,
                cancel,
            )?;
            snapshot.apply(Arc::new(Buffered::new(batch)))?;
        }
        Ok(snapshot)
    }
}

/// Adds the runs to a snapshot that has no buffer, and returns how many documents they displace.
fn append(next: &mut Snapshot, runs: &[LiveRun], cancel: &Cancel) -> Result<u64> {
    let (first_new, mut later, mut replaced) = (next.runs.len(), HashSet::new(), 0);
    next.runs.extend_from_slice(runs);
    for (at, live) in next.runs.iter_mut().enumerate().rev() {
        let before = live.clone();
        let mut reader = before.reader();
        for (document, _) in before.live_documents() {
            cancel.check()?;
            let head = reader.head(document)?;
            // Half a SHA-256 stands for the id, so that memory does not grow with the ids' length.
            let digest = Sha256::digest(&head.id);
            let key: [u8; 16] = std::array::from_fn(|at| digest[at]);
            if if at >= first_new { !later.insert(key) } else { later.contains(&key) } {
                live.delete(document, head.text_bytes);
                replaced += 1;
            }
        }
    }
    Ok(replaced)
}
