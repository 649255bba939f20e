//! A collection at one moment. Readers keep one for as long as they like; a write makes the next.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use featherdex_keyword::KeywordIndex;
use featherdex_store::{
    DocumentHead, Link, LogBatch, LoggedDocument, Manifest, SegmentEntry, StoredSettings,
};
use roaring::RoaringBitmap;

use crate::hubs::Hubs;
use crate::run::{Buffered, Indexed, Run, RunReader, StoredCodebook};
use crate::{EngineError, Result};

#[derive(Clone, Default)]
pub struct Deleted {
    pub passages: RoaringBitmap,
    pub documents: u64,
    pub text_bytes: u64,
}

/// By document, metadata that is newer than its run's.
pub type Updated = BTreeMap<u32, Arc<[u8]>>;

/// A run, with what has been deleted from it and updated in it.
#[derive(Clone)]
pub struct LiveRun {
    pub run: Run,
    pub deleted: Arc<Deleted>,
    pub updated: Arc<Updated>,
}

impl LiveRun {
    pub fn whole(run: Run) -> Self {
        Self { run, deleted: Arc::default(), updated: Arc::default() }
    }

    pub fn reader(&self) -> RunReader<'_> {
        let mut reader = self.run.reader();
        reader.updated = Some(&self.updated);
        reader
    }

    pub fn keywords(&self) -> Result<&KeywordIndex> {
        let stored = || Some(self.indexed()?.keywords.as_ref()?.index());
        let found = self.buffered().map(|it| Ok(it.keywords())).or_else(stored);
        found.unwrap_or_else(|| Err(EngineError::Internal("a keyword index is missing".into())))
    }

    pub fn delete(&mut self, document: u32, text_bytes: u64) {
        let deleted = Arc::make_mut(&mut self.deleted);
        deleted.passages.insert_range(self.run.passages_of(document));
        deleted.documents += 1;
        deleted.text_bytes = deleted.text_bytes.saturating_add(text_bytes);
    }

    pub fn indexed(&self) -> Option<&Indexed> {
        match &self.run {
            Run::Indexed(indexed) => Some(indexed),
            _ => None,
        }
    }

    pub fn buffered(&self) -> Option<&Buffered> {
        match &self.run {
            Run::Buffered(buffered) => Some(buffered),
            _ => None,
        }
    }

    pub fn is_live(&self, passage: u32) -> bool {
        !self.deleted.passages.contains(passage)
    }

    pub fn passages(&self) -> u64 {
        u64::from(self.run.passage_count()) - self.deleted.passages.len()
    }

    pub fn documents(&self) -> u64 {
        u64::from(self.run.document_count()) - self.deleted.documents
    }

    pub fn text_bytes(&self) -> u64 {
        self.run.text_bytes().saturating_sub(self.deleted.text_bytes)
    }

    /// By passages or by text, whichever is more.
    pub fn deleted_share(&self) -> f64 {
        let passages =
            self.deleted.passages.len() as f64 / f64::from(self.run.passage_count().max(1));
        passages.max(self.deleted.text_bytes as f64 / self.run.text_bytes().max(1) as f64)
    }

    /// The live documents' numbers and passages.
    pub fn live_documents(&self) -> impl Iterator<Item = (u32, Range<u32>)> {
        self.run.documents().filter(|(_, passages)| self.is_live(passages.start))
    }
}

#[derive(Clone, Default)]
pub struct Snapshot {
    pub settings: Arc<StoredSettings>,
    /// Segments first, then the buffer in the order it was written.
    pub runs: Vec<LiveRun>,
    pub hubs: Option<Arc<Hubs>>,
    /// The number that the next log batch will get.
    pub next_log: u64,
    /// What is wrong with the index or the ids. Nothing is searched or built on such a snapshot.
    pub damage: Option<EngineError>,
    /// In a shared store, the commit that it shows. Its number is 0 in a data folder.
    pub link: Arc<Link>,
    /// How often another process has changed more than the log, since the collection was opened.
    pub rebases: u64,
}

impl Snapshot {
    /// It grows with every write.
    pub fn version(&self) -> u64 {
        if self.link.number == 0 { self.next_log } else { self.link.head.version }
    }

    /// Fails if the index is damaged.
    pub fn check_index(&self) -> Result<()> {
        let advice = "Get, Delete and export still work; `featherdex repair` rebuilds the index";
        self.damage.clone().map_or(Ok(()), |damage| Err(damage.advised(advice)))
    }

    pub fn dimension(&self) -> usize {
        self.settings.dimension as usize
    }

    /// The manifest of this snapshot, which must have no buffer and no updates.
    pub fn describe(&self) -> Result<Manifest> {
        let entry = |(live, indexed): (&LiveRun, &Indexed)| {
            let mut deleted = Vec::new();
            let written = live.deleted.passages.serialize_into(&mut deleted);
            written.map_err(|error| EngineError::Internal(error.to_string()))?;
            Ok(SegmentEntry {
                number: indexed.segment.number,
                codebook: indexed.codebook.number,
                deleted,
                deleted_documents: live.deleted.documents,
                deleted_text_bytes: live.deleted.text_bytes,
                documents: Some(indexed.segment.documents_number)
                    .filter(|&it| it != indexed.segment.number),
                keywords: indexed.keywords.as_ref().map(|keywords| keywords.number),
            })
        };
        Ok(Manifest {
            settings: StoredSettings::clone(&self.settings),
            log_start: self.next_log,
            segments: self.segments().map(entry).collect::<Result<_>>()?,
            hubs: self.hubs.as_ref().map(|hubs| hubs.number),
        })
    }

    pub fn segments(&self) -> impl Iterator<Item = (&LiveRun, &Indexed)> {
        self.runs.iter().map_while(|live| Some((live, live.indexed()?)))
    }

    pub fn buffer(&self) -> &[LiveRun] {
        &self.runs[self.runs.partition_point(|live| live.buffered().is_none())..]
    }

    /// The codebooks in use, oldest first.
    pub fn codebooks(&self) -> Vec<Arc<StoredCodebook>> {
        let by_number: BTreeMap<_, _> =
            self.segments().map(|(_, it)| (it.codebook.number, &it.codebook)).collect();
        by_number.into_values().cloned().collect()
    }

    pub fn documents(&self) -> u64 {
        self.runs.iter().map(LiveRun::documents).sum()
    }

    pub fn passages(&self) -> u64 {
        self.runs.iter().map(LiveRun::passages).sum()
    }

    pub fn text_bytes(&self) -> u64 {
        self.runs.iter().map(LiveRun::text_bytes).sum()
    }

    pub fn readers(&self) -> Readers<'_> {
        Readers { snapshot: self, open: BTreeMap::new() }
    }

    /// Applies the next log batch, and returns how many documents it removed or replaced.
    pub fn apply(&mut self, batch: Arc<Buffered>) -> Result<u64> {
        self.apply_with(batch, Self::find)
    }

    /// Applies a batch that was acknowledged, even if damaged ids hide what it replaces.
    pub fn replay(&mut self, batch: LogBatch) -> Result<()> {
        let mut damage = None;
        self.apply_with(Arc::new(Buffered::new(batch)), |snapshot, id| match snapshot.find(id) {
            Err(error) if error.is_damage() => {
                damage = Some(error);
                Ok(None)
            }
            found => found,
        })?;
        self.damage = self.damage.take().or(damage);
        Ok(())
    }

    fn apply_with(
        &mut self,
        batch: Arc<Buffered>,
        mut find: impl FnMut(&Self, &str) -> Result<Option<Located>>,
    ) -> Result<u64> {
        let added = batch.batch.documents.iter().map(|document| &document.id);
        let mut removed = 0;
        for id in batch.batch.deleted_ids.iter().chain(added) {
            let Some((run, number, head)) = find(self, id)? else { continue };
            self.runs[run].delete(number, head.text_bytes);
            removed += 1;
        }
        for update in &batch.batch.updates {
            let Some((run, number, _)) = find(self, &update.id)? else { continue };
            Arc::make_mut(&mut self.runs[run].updated).insert(number, update.metadata[..].into());
        }
        self.runs.push(LiveRun::whole(Run::Buffered(batch)));
        self.next_log += 1;
        Ok(removed)
    }

    pub fn stored(&self, id: &str) -> Result<Option<LoggedDocument>> {
        let Some((run, number, _)) = self.find(id)? else { return Ok(None) };
        let live = &self.runs[run];
        live.reader().document(number, live.run.passages_of(number)).map(Some)
    }

    /// The stored metadata of the document with this id, if it has exactly this text.
    pub fn metadata_if_text_is(&self, id: &str, text: &str) -> Result<Option<Vec<u8>>> {
        if self.find(id)?.is_none_or(|(_, _, head)| head.text_bytes != text.len() as u64) {
            return Ok(None);
        }
        match self.stored(id) {
            // Adding it again is one way to mend it.
            Err(error) if error.is_damage() => Ok(None),
            stored => Ok(stored?.filter(|it| it.text == text).map(|it| it.metadata)),
        }
    }

    /// The live document with this id. Damage in one run does not hide it in another.
    pub fn find(&self, id: &str) -> Result<Option<Located>> {
        let mut otherwise = Ok(None);
        for (at, live) in self.runs.iter().enumerate() {
            match live.run.find(id) {
                Ok(Some((number, head))) if live.is_live(live.run.passages_of(number).start) => {
                    return Ok(Some((at, number, head)));
                }
                Ok(_) => {}
                Err(error) => otherwise = Err(error),
            }
        }
        otherwise
    }
}

/// A document's run, its number there, and its head.
pub type Located = (usize, u32, DocumentHead);

/// A reader for each run, opened on first use.
pub struct Readers<'a> {
    pub snapshot: &'a Snapshot,
    open: BTreeMap<u32, RunReader<'a>>,
}

impl<'a> Readers<'a> {
    pub fn of(&mut self, run: u32) -> &mut RunReader<'a> {
        self.open.entry(run).or_insert_with(|| self.snapshot.runs[run as usize].reader())
    }
}
