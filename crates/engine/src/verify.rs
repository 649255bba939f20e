//! Reads a collection's files afresh and in full, and names what is wrong with them.

use std::collections::BTreeSet;

use featherdex_store::{FileName, Folder, Link, LogBatch, Manifest, StoreError};

use crate::snapshot::Snapshot;
use crate::types::parse_metadata;
use crate::{EngineError, Result};

/// One bad disk can spoil every block.
const MOST_PROBLEMS: usize = 100;

/// Fails when it is time to stop.
pub type GoOn<'a> = &'a dyn Fn() -> Result<()>;

#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// Each names a file. Empty if the collection is sound.
    pub problems: BTreeSet<String>,
    pub files: u64,
    pub bytes: u64,
    /// Those that could be read whole.
    pub documents: u64,
}

impl Verdict {
    /// Notes damage. Other errors say nothing about the files, and end the check.
    pub(crate) fn note<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if error.is_damage() => {
                if self.problems.len() < MOST_PROBLEMS {
                    self.problems.insert(error.to_string());
                }
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}

/// Changes nothing. No file may be swept meanwhile. With `log_end`, the log must reach
/// exactly that far; later files are writes under way.
pub fn verify(folder: &Folder, log_end: Option<u64>, go_on: GoOn) -> Result<Verdict> {
    let (files, mut verdict) = (folder.files()?, Verdict::default());
    let Some(number) = Manifest::newest(&files) else {
        let missing = StoreError::damaged(folder.name(), "its manifest is missing");
        verdict.problems.insert(missing.to_string());
        return Ok(verdict);
    };
    let Some(manifest) = verdict.note(Manifest::load(folder, number).map_err(EngineError::from))?
    else {
        return Ok(verdict);
    };
    let logs = files
        .iter()
        .filter(|(name, _)| matches!(name, FileName::Log(it) if *it >= manifest.log_start));
    let logs = manifest.log_start
        ..log_end.unwrap_or(manifest.log_start.saturating_add(logs.count() as u64));
    verdict.bytes = files.iter().find(|it| it.0 == FileName::Manifest(number)).map_or(0, |it| it.1);
    check_files(folder, (&manifest, number), logs, verdict, go_on)
}

/// For a collection in a shared store. It reads the store's copies, not the cache's.
pub fn verify_link(folder: &Folder, link: &Link, go_on: GoOn) -> Result<Verdict> {
    let (manifest, logs) =
        (link.head.manifest.clone().unwrap_or_default(), link.head.logs.iter().copied());
    folder.forget(|_| false);
    let verdict = Verdict { bytes: link.head.file_bytes(), ..Verdict::default() };
    check_files(folder, (&manifest, link.number), logs, verdict, go_on)
}

fn check_files(
    folder: &Folder,
    (manifest, number): (&Manifest, u64),
    logs: impl Iterator<Item = u64>,
    mut verdict: Verdict,
    go_on: GoOn,
) -> Result<Verdict> {
    // The manifest itself has been read.
    verdict.files += 1;
    for name in manifest.files() {
        go_on()?;
        verdict.bytes += verdict.note(folder.check(name).map_err(EngineError::from))?.unwrap_or(0);
        verdict.files += 1;
    }

    let mut snapshot = verdict.note(Snapshot::open(folder, manifest, number))?;
    if let Some(damage) = snapshot.as_ref().and_then(|snapshot| snapshot.damage.clone()) {
        verdict.note::<()>(Err(damage))?;
    }
    for number in logs {
        go_on()?;
        let batch = LogBatch::read(folder, number, manifest.settings.dimension as usize);
        verdict.files += 1;
        verdict.bytes += batch.as_ref().map_or(0, LogBatch::file_bytes);
        if let Some((batch, snapshot)) =
            verdict.note(batch.map_err(EngineError::from))?.zip(snapshot.as_mut())
        {
            verdict.note(snapshot.replay(batch))?;
        }
    }
    snapshot
        .iter()
        .try_for_each(|snapshot| read_documents(snapshot, folder, &mut verdict, go_on))?;
    Ok(verdict)
}

/// The live documents that cannot be read whole through the files as this snapshot opened them.
pub fn unreadable_documents(snapshot: &Snapshot, folder: &Folder, go_on: GoOn) -> Result<u64> {
    let mut verdict = Verdict::default();
    read_documents(snapshot, folder, &mut verdict, go_on)?;
    Ok(snapshot.documents().saturating_sub(verdict.documents))
}

/// Finds files that pass their checksums and still do not agree with each other.
fn read_documents(
    snapshot: &Snapshot,
    folder: &Folder,
    verdict: &mut Verdict,
    go_on: GoOn,
) -> Result<()> {
    for live in &snapshot.runs {
        let mut reader = live.reader();
        for (number, passages) in live.live_documents() {
            go_on()?;
            let read = reader.document(number, passages).and_then(|document| {
                let is_sound = reader.head(number)?.text_bytes == document.text.len() as u64
                    && parse_metadata(&document.metadata).is_ok();
                let reason = "a document's parts do not agree";
                if is_sound {
                    Ok(())
                } else {
                    Err(StoreError::damaged(folder.name(), reason).into())
                }
            });
            verdict.documents += u64::from(verdict.note(read)?.is_some());
        }
    }
    Ok(())
}
