//! Makes a snapshot of the files that a manifest names.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use featherdex_store::{FileName, Folder, Manifest, Outline, Segment, SegmentEntry, StoreError};
use roaring::RoaringBitmap;

use crate::Result;
use crate::hubs::Hubs;
use crate::keywords::StoredKeywords;
use crate::run::{Indexed, Run, StoredCodebook};
use crate::snapshot::{Deleted, LiveRun, Snapshot};

impl Snapshot {
    /// Opens what the manifest names, without the log. A damaged index leaves the documents readable.
    pub fn open(folder: &Folder, manifest: &Manifest, number: u64) -> Result<Self> {
        Self::reopen(folder, manifest, number, None, &[])
    }

    /// Keeps the parts of `earlier` that are still named. Keyword files with an outline stay unread.
    pub fn reopen(
        folder: &Folder,
        manifest: &Manifest,
        number: u64,
        earlier: Option<&Self>,
        outlines: &[Outline],
    ) -> Result<Self> {
        let (runs, hubs, damage) = match open_index(folder, manifest, earlier, outlines) {
            Ok((runs, hubs)) => (runs, hubs, None),
            Err(error) if error.is_damage() => {
                let open = |entry: &SegmentEntry| {
                    Segment::open_without_index(folder, entry.number, entry.documents_number())
                };
                let runs =
                    manifest.segments.iter().map(|entry| Ok(Run::Unindexed(open(entry)?.into())));
                (runs.collect::<Result<_>>()?, None, Some(error))
            }
            Err(error) => return Err(error),
        };
        let runs = runs.into_iter().zip(&manifest.segments).map(|(run, entry)| {
            Some(LiveRun { deleted: Arc::new(deleted_of(entry, &run)?), ..LiveRun::whole(run) })
        });
        let runs = runs.collect::<Option<_>>().ok_or_else(|| {
            let path = folder.path(FileName::Manifest(number));
            StoreError::damaged(&path, "it does not match its segments")
        })?;
        let settings = Arc::new(manifest.settings.clone());
        Ok(Self { settings, runs, hubs, next_log: manifest.log_start, damage, ..Self::default() })
    }
}

fn open_index(
    folder: &Folder,
    manifest: &Manifest,
    earlier: Option<&Snapshot>,
    outlines: &[Outline],
) -> Result<(Vec<Run>, Option<Arc<Hubs>>)> {
    let dimension = manifest.settings.dimension as usize;
    let sizes: HashMap<_, _> =
        outlines.iter().filter_map(|it| Some((it.file()?, it.size))).collect();
    let held = earlier.iter().flat_map(|it| it.segments()).map(|(_, it)| (it.segment.number, it));
    let held: HashMap<_, _> = held.collect();
    let codebooks = held.values().map(|it| (it.codebook.number, it.codebook.clone()));
    let (mut codebooks, mut runs) = (codebooks.collect::<BTreeMap<_, _>>(), Vec::new());
    for entry in &manifest.segments {
        let codebook = match codebooks.get(&entry.codebook) {
            Some(codebook) => Arc::clone(codebook),
            None => Arc::new(StoredCodebook::open(folder, entry.codebook, dimension)?),
        };
        codebooks.insert(entry.codebook, codebook.clone());
        let mut indexed = match held.get(&entry.number) {
            Some(&it) if it.segment.documents_number == entry.documents_number() => it.clone(),
            _ => Indexed::open(folder, entry.number, entry.documents_number(), codebook)?,
        };
        let (passages, known) = (indexed.segment.passage_count(), indexed.keywords.take());
        let keywords = |number| match (known, sizes.get(&FileName::Keywords(number))) {
            (Some(known), _) if known.number == number => Ok(known),
            (_, Some(&size)) => {
                StoredKeywords::unread(folder, number, passages, Some(size)).map(Arc::new)
            }
            (_, None) => StoredKeywords::open(folder, number, passages).map(Arc::new),
        };
        match entry.keywords.map(keywords).transpose() {
            // It needs no model, so the next round of upkeep just builds it again.
            Err(error) if error.is_damage() => tracing::warn!("{error}; it will be rebuilt"),
            keywords => indexed.keywords = keywords?,
        }
        runs.push(Run::Indexed(Arc::new(indexed)));
    }
    let hubs = |number| match earlier.and_then(|it| it.hubs.clone()) {
        Some(known) if known.number == number => Ok(known),
        _ => Hubs::open(folder, number, dimension).map(Arc::new),
    };
    Ok((runs, manifest.hubs.map(hubs).transpose()?))
}

fn deleted_of(entry: &SegmentEntry, run: &Run) -> Option<Deleted> {
    let passages = RoaringBitmap::deserialize_from(&entry.deleted[..]).ok()?;
    let (documents, text_bytes) = (entry.deleted_documents, entry.deleted_text_bytes);
    let fits = passages.max().is_none_or(|last| last < run.passage_count())
        && documents <= run.document_count().into()
        && text_bytes <= run.text_bytes();
    fits.then_some(Deleted { passages, documents, text_bytes })
}
