//! One pass of a sync: add what is new or changed, then remove what is gone.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use featherdex_api::{Client, v1};
use featherdex_ingest::{Document, Item, Options, Problem, Source, find_sources};

use super::stored::{self, SYNCED_FILE, Stored};
use crate::file_flags::SyncArguments;
use crate::output::{counted, one_line, print};
use crate::upload::{Batches, Upload};

const IDS_PER_DELETE: usize = 1000;

pub struct Syncer<'a> {
    client: Client,
    arguments: &'a SyncArguments,
    options: Options,
    roots: Vec<PathBuf>,
    /// From the pass before, if that ended well.
    memory: Option<Memory>,
}

#[derive(Default)]
struct Memory {
    stored: HashMap<String, Stored>,
    /// By canonical path, the files as they were when read.
    read: HashMap<String, Source>,
    /// Files that did not go in whole. A change to another file may free the ids they want.
    troubled: HashSet<String>,
}

/// What a pass has found out so far.
#[derive(Default)]
struct Findings {
    seen_ids: HashSet<String>,
    /// Files and folders whose documents stay: they are unchanged, or could not be read in full.
    kept: HashSet<PathBuf>,
    /// The files of this pass, until each has been read once.
    being_read: HashSet<String>,
    /// By file, the ids that wait to see whether the file that has them gives them up.
    contested: HashMap<String, HashSet<String>>,
    added: u64,
    changed: u64,
}

impl Findings {
    fn keeps(&self, file: &str) -> bool {
        Path::new(file).ancestors().any(|path| self.kept.contains(path))
    }
}

impl<'a> Syncer<'a> {
    pub fn new(client: Client, arguments: &'a SyncArguments, roots: Vec<PathBuf>) -> Result<Self> {
        Ok(Self { client, arguments, options: arguments.reading.options()?, roots, memory: None })
    }

    fn file_of<'s>(&self, stored: &'s Stored) -> Option<&'s str> {
        stored
            .file
            .as_deref()
            .filter(|file| self.roots.iter().any(|root| Path::new(file).starts_with(root)))
    }

    pub async fn pass(&mut self) -> Result<Upload> {
        let (roots, mut memory) = (self.roots.clone(), self.memory.take());
        if let Some(known) = memory.as_ref().filter(|_| !self.arguments.dry_run) {
            let mut probe =
                Upload::new(self.client.clone(), self.arguments.collection.clone(), &[]);
            // Someone else has deleted documents, or the collection.
            if probe.held().await?.is_none_or(|held| held < known.stored.len() as u64) {
                memory = None;
            }
        }
        let is_first = memory.is_none();
        let sources = tokio::task::spawn_blocking(move || -> Result<_> {
            for root in &roots {
                root.read_dir().with_context(|| {
                    format!("cannot read the folder {}; nothing was changed", root.display())
                })?;
            }
            Ok(find_sources(&roots, None))
        });
        let sources = sources.await??;
        let mut memory = memory.unwrap_or_default();
        let is_unchanged = |file: &Source| memory.read.get(&file.canonical) == Some(file);
        if sources.files.len() != memory.read.len() || !sources.files.iter().all(is_unchanged) {
            let troubled = std::mem::take(&mut memory.troubled);
            memory.read.retain(|file, _| !troubled.contains(file));
        }
        let (unchanged, to_read): (Vec<_>, Vec<_>) = sources
            .files
            .iter()
            .cloned()
            .partition(|file| memory.read.get(&file.canonical) == Some(file));
        let mut upload =
            Upload::new(self.client.clone(), self.arguments.collection.clone(), &to_read);
        if is_first {
            upload.report_sources(&sources);
            if upload.held().await?.is_some() {
                memory.stored = stored::list(&mut upload.client, &upload.collection).await?;
            } else if !self.arguments.dry_run {
                upload.create_if_needed().await?;
            }
        }
        self.refuse_to_empty(&sources.files, &memory)?;

        let mut findings = Findings::default();
        findings.kept.extend(unchanged.iter().map(|file| PathBuf::from(&file.canonical)));
        findings.kept.extend(sources.problems.iter().map(|(place, _)| place.path.clone()));
        findings.kept.extend(self.living_files_of_others(&sources.files, &memory).await?);
        findings.being_read = to_read.iter().map(|file| file.canonical.clone()).collect();
        self.add_changes(&to_read, &mut memory, &mut findings, &mut upload).await?;
        let read_now = std::mem::take(&mut findings.being_read);
        let again: Vec<_> = to_read
            .into_iter()
            .filter(|it| findings.contested.contains_key(&it.canonical))
            .collect();
        self.add_changes(&again, &mut memory, &mut findings, &mut upload).await?;
        memory.troubled.extend(read_now.into_iter().filter(|file| findings.keeps(file)));
        let removed = self.remove_the_rest(&mut memory, &findings, &mut upload).await?;
        upload.progress.clear();

        let Findings { added, changed, .. } = findings;
        if is_first || added + changed + removed > 0 {
            let (verb, files) = (
                if self.arguments.dry_run { "Would sync" } else { "Synced" },
                counted(sources.files.len() as u64, "file"),
            );
            print(format!("{verb} {files}: {added} added, {changed} changed, {removed} removed."))?;
        }
        memory.read =
            sources.files.into_iter().map(|file| (file.canonical.clone(), file)).collect();
        self.memory = Some(memory);
        Ok(upload)
    }

    /// Files that own documents and are not ours to read: those outside the folders, and those
    /// that were imported by name though a walk passes over them. One that has moved gives them up.
    async fn living_files_of_others(
        &self,
        ours: &[Source],
        memory: &Memory,
    ) -> Result<HashSet<PathBuf>> {
        let ours: HashSet<&str> = ours.iter().map(|file| &*file.canonical).collect();
        let others =
            memory.stored.values().filter(|it| !it.is_marked || self.file_of(it).is_none());
        let files = others.filter_map(|it| it.file.as_deref()).filter(|file| !ours.contains(file));
        let mut files: HashSet<PathBuf> = files.map(PathBuf::from).collect();
        let living = tokio::task::spawn_blocking(move || {
            files.retain(|file| file.is_file());
            files
        });
        Ok(living.await?)
    }

    /// A drive that is not mounted looks like an empty folder.
    fn refuse_to_empty(&self, files: &[Source], memory: &Memory) -> Result<()> {
        for root in self.roots.iter().filter(|_| !self.arguments.allow_empty) {
            let is_inside = |file: &str| Path::new(file).starts_with(root);
            let held = memory
                .stored
                .values()
                .filter(|it| it.file.as_deref().is_some_and(is_inside))
                .count();
            if held > 0 && !files.iter().any(|file| is_inside(&file.canonical)) {
                let (root, held) = (root.display(), counted(held as u64, "document"));
                bail!(
                    "{root} has no files to read, so nothing was changed. To remove its {held}, pass --allow-empty"
                );
            }
        }
        Ok(())
    }

    async fn add_changes(
        &self,
        files: &[Source],
        memory: &mut Memory,
        findings: &mut Findings,
        upload: &mut Upload,
    ) -> Result<()> {
        let mut batches = Batches::read(files.to_vec(), Default::default(), self.options.clone());
        while let Some(batch) = batches.next().await? {
            let (position, mut documents, mut records) =
                (batch.last().map(|(_, item)| item.position), Vec::new(), Vec::new());
            for (at, Item { place, document, .. }) in batch {
                let file = &files[at].canonical;
                let is_contested = |it: &Document| {
                    findings.contested.get(file).is_some_and(|ids| ids.contains(&it.id))
                };
                if findings.being_read.is_empty() && !document.as_ref().is_ok_and(is_contested) {
                    continue;
                }
                let checked = document.and_then(|mut document| {
                    document.metadata.insert(SYNCED_FILE.into(), file.as_str().into());
                    self.compare(document, file, memory, findings)
                });
                match checked {
                    Ok(None) => {}
                    Ok(Some((document, record))) => {
                        records.push((document.id.clone(), record, file));
                        documents.push((place, document));
                    }
                    Err(problem) => {
                        let is_unread =
                            problem.is_loss() || matches!(problem, Problem::NoTextField);
                        findings.kept.extend(is_unread.then(|| file.into()));
                        upload.report(&place, &problem);
                    }
                }
            }
            let went_in = if self.arguments.dry_run {
                vec![true; records.len()]
            } else {
                upload.add(documents).await?
            };
            for ((id, record, file), went_in) in records.into_iter().zip(went_in) {
                if !went_in {
                    findings.kept.insert(file.into());
                } else if memory.stored.insert(id.clone(), record).is_some() {
                    findings.changed += 1;
                    self.list("change", &id)?;
                } else {
                    findings.added += 1;
                    self.list("add", &id)?;
                }
            }
            position
                .into_iter()
                .for_each(|position| upload.progress.update(position, upload.added));
        }
        Ok(())
    }

    /// `None` if the collection has this document already, or its id has to wait.
    fn compare(
        &self,
        document: Document,
        file: &str,
        memory: &Memory,
        findings: &mut Findings,
    ) -> Result<Option<(Document, Stored)>, Problem> {
        let record = Stored::of(&document).map_err(|error| Problem::Other(error.to_string()))?;
        let before = memory.stored.get(&document.id);
        // Ids are the collection's, so two files can clash. Whoever has the id keeps it.
        let owner = before.and_then(|it| it.file.as_deref()).filter(|&owner| owner != file);
        if owner.is_some_and(|owner| findings.being_read.contains(owner)) {
            findings.contested.entry(file.into()).or_default().insert(document.id);
            return Ok(None);
        }
        let foreign =
            before.filter(|it| self.file_of(it).is_none() && it.path.as_deref() != Some(file));
        if foreign.is_some_and(|it| it.file.is_none() && it.text == record.text) {
            // Marking it would make it ours to remove.
            return Ok(None);
        }
        let is_anothers = owner.is_some_and(|owner| findings.keeps(owner))
            || foreign.is_some_and(|it| it.text != record.text);
        if is_anothers || !findings.seen_ids.insert(document.id.clone()) {
            return Err(Problem::Other(format!(
                "its id {:?} is another document's; see --id-column",
                document.id
            )));
        }
        let is_same = before
            .is_some_and(|before| (before.text, before.metadata) == (record.text, record.metadata));
        Ok((!is_same).then_some((document, record)))
    }

    async fn remove_the_rest(
        &self,
        memory: &mut Memory,
        findings: &Findings,
        upload: &mut Upload,
    ) -> Result<u64> {
        let is_gone = |id: &String, stored: &mut Stored| {
            self.file_of(stored).is_some_and(|file| !findings.keeps(file))
                && !findings.seen_ids.contains(id)
        };
        let mut gone: Vec<String> = memory.stored.extract_if(is_gone).map(|(id, _)| id).collect();
        gone.sort_unstable();
        gone.iter().try_for_each(|id| self.list("remove", id))?;
        for ids in gone.chunks(IDS_PER_DELETE).filter(|_| !self.arguments.dry_run) {
            let request = v1::DeleteRequest {
                collection: upload.collection.clone(),
                ids: ids.to_vec(),
                filter: None,
            };
            upload.client.delete(request).await?;
        }
        Ok(gone.len() as u64)
    }

    fn list(&self, verb: &str, id: &str) -> std::io::Result<()> {
        if self.arguments.dry_run {
            print(format!("would {verb} {}", one_line(id)))
        } else {
            Ok(())
        }
    }
}
