//! The engine's calls for checking, mending, saving and restoring a collection.

use std::io::{Read, Write};
use std::sync::atomic::Ordering;

use featherdex_encoder::Cancel;
use featherdex_store::{Archive, FileName, Folder, StoreError};

use crate::catalog::Freshness;
use crate::collection::{Collection, Files};
use crate::snapshot::Snapshot;
use crate::upkeep::Purpose;
use crate::verify::{Verdict, unreadable_documents, verify, verify_link};
use crate::{CollectionInfo, Engine, EngineError, Result, validate};

#[derive(Clone, Debug, Default)]
pub struct Repair {
    /// What was wrong with the files.
    pub problems: Vec<String>,
    pub lost_documents: u64,
    pub info: CollectionInfo,
}

impl Collection {
    /// For long work that holds `files`, which a drop has to be able to end.
    fn go_on(&self, cancel: &Cancel) -> Result<()> {
        match self.closing.load(Ordering::Relaxed) {
            true => Err(EngineError::NotFound(self.name.clone())),
            false => Ok(cancel.check()?),
        }
    }

    /// The caller holds `files`.
    fn verify(&self, cancel: &Cancel) -> Result<Verdict> {
        let go_on = || self.go_on(cancel);
        let snapshot = self.snapshot();
        match self.remote {
            Some(_) => verify_link(&self.folder, &snapshot.link, &go_on),
            None => verify(&self.folder, Some(snapshot.next_log), &go_on),
        }
    }

    /// The same state, through the files as they are now. The log is taken from memory.
    fn reopened(&self, files: &mut Files) -> Result<Snapshot> {
        let current = self.snapshot();
        if self.remote.is_some() {
            *files = Files::of(&current);
        }
        let opened = Snapshot::open(&self.folder, &files.manifest, files.manifest_number)?;
        let mut fresh = Snapshot { link: current.link.clone(), rebases: current.rebases, ..opened };
        for buffered in current.buffer().iter().filter_map(|live| live.buffered()) {
            fresh.replay(buffered.batch.clone())?;
        }
        Ok(fresh)
    }

    /// A file may have been put back since it was opened. Or it may have been spoiled since, and
    /// the open copy is the good one. So the one that has more of the documents wins.
    fn use_files_put_back(&self, cancel: &Cancel) -> Result<()> {
        let (mut files, open) = (self.wait_for_files(cancel)?, self.snapshot());
        let unreadable =
            |it: &Snapshot| unreadable_documents(it, &self.folder, &|| self.go_on(cancel));
        let missed = unreadable(&open)?;
        if missed == 0 && open.damage.is_none() {
            return Ok(());
        }
        let fresh = match self.reopened(&mut files) {
            Err(error) if error.is_damage() => return Ok(()),
            fresh => fresh?,
        };
        if unreadable(&fresh)? <= missed {
            let writer = self.lock_writer()?;
            // Again, for the writes since.
            self.install(&writer, self.reopened(&mut files)?);
            self.activity.lock().failure = None;
        }
        Ok(())
    }

    /// The caller holds `files`, so that none is swept before it is open.
    fn archive(&self, files: &Files) -> Result<Archive> {
        let snapshot = self.snapshot();
        if let Some(manifest) = &snapshot.link.head.manifest {
            let mut archive = Archive::open(&self.folder, manifest.files())?;
            archive.finish_with(
                manifest,
                snapshot.buffer().iter().filter_map(|it| Some(&it.buffered()?.batch)),
            );
            return Ok(archive);
        }
        let logs = (files.manifest.log_start..snapshot.next_log).map(FileName::Log);
        let names =
            files.manifest.files().chain(logs).chain([FileName::Manifest(files.manifest_number)]);
        Ok(Archive::open(&self.folder, names)?)
    }
}

impl Engine {
    /// Works on a collection that cannot be opened, too.
    pub fn verify(&self, name: &str, cancel: &Cancel) -> Result<Verdict> {
        let Ok(collection) = self.entry(name, Freshness::Newest)? else {
            return self.catalog.verify_unopened(name, &|| Ok(cancel.check()?));
        };
        let _no_sweep = collection.wait_for_files(cancel)?;
        collection.verify(cancel)
    }

    /// Rebuilds a damaged collection from the text that can be read. It goes on if the caller leaves.
    pub fn repair(&self, name: &str, discard_unreadable: bool, cancel: &Cancel) -> Result<Repair> {
        self.check_writable(name)?;
        let advice = "Only an index can be rebuilt. Put that file back, or restore a snapshot";
        let collection = self
            .catalog
            .reopen(name)
            .map_err(|it| if it.is_damage() { it.advised(advice) } else { it })?;
        let problems: Vec<String> = self.verify(name, cancel)?.problems.into_iter().collect();
        collection.use_files_put_back(cancel)?;
        let (snapshot, mut lost_documents) = (collection.snapshot(), 0);
        if !problems.is_empty() || snapshot.damage.is_some() {
            let encoder = collection.encoder(&snapshot)?;
            drop(snapshot);
            collection.start_reindex(encoder, Purpose::Repair { discard_unreadable }, cancel)?;
            lost_documents = collection.wait_for_reindex(cancel)?.map_err(|error| match error {
                error if error.is_damage() && !discard_unreadable => error.advised(
                    "That file holds documents, which no index can bring back. Restore a snapshot, or \
                     keep the other documents with `featherdex repair --discard-unreadable`",
                ),
                other => other,
            })?;
            let left = self.verify(name, cancel)?.problems.into_iter().next();
            left.map_or(Ok(()), |it| {
                Err(EngineError::Internal(format!("the repair was stopped: {it}")))
            })?;
        }
        Ok(Repair { problems, lost_documents, info: collection.info()? })
    }

    /// Writes the collection as of one moment, while it keeps serving.
    pub fn snapshot(&self, name: &str, to: impl Write, cancel: &Cancel) -> Result<()> {
        let collection = self.entry(name, Freshness::Newest)??;
        let files = collection.wait_for_files(cancel)?;
        let archive = collection.archive(&files)?;
        // A backup that could not be restored is worse than an error now.
        if let Some(problem) = collection.verify(cancel)?.problems.first() {
            let error = StoreError::damaged(&format!("collection {name:?}"), problem);
            return Err(EngineError::from(error).advised("Repair it first, or export it"));
        }
        drop(files);
        let written = archive.write(to);
        cancel.check()?;
        Ok(written?)
    }

    /// Makes a new collection from a snapshot: all of it or, even after a crash, none.
    pub fn restore(&self, name: &str, from: impl Read, cancel: &Cancel) -> Result<CollectionInfo> {
        validate::new_collection_name(name, self.limits())?;
        self.check_writable(name)?;
        let restored = self.catalog.restore(name, Box::new(|folder| unpack(from, folder, cancel)));
        restored.or_else(|error| cancel.check().map_err(EngineError::from).and(Err(error)))?.info()
    }
}

fn unpack(from: impl Read, folder: &Folder, cancel: &Cancel) -> Result<()> {
    let problem = match Archive::unpack(from, folder) {
        Ok(()) => verify(folder, None, &|| Ok(cancel.check()?))?.problems.into_iter().next(),
        Err(error @ (StoreError::Damaged { .. } | StoreError::AlreadyExists { .. })) => {
            Some(error.to_string())
        }
        Err(error) => return Err(error.into()),
    };
    match problem {
        Some(problem) => {
            EngineError::invalid(format!("the snapshot cannot be restored: {problem}"))
        }
        None => Ok(cancel.check()?),
    }
}
