//! From a link of the chain to a snapshot, in as few round trips as can be.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use featherdex_store::{Chain, FileName, Folder, Head, Link, LogBatch, Manifest, Outline};

use crate::Result;
use crate::snapshot::Snapshot;

/// A codebook's tables, a dictionary and directories, roughly.
const CODEBOOK_MEMORY_BYTES: u64 = 1 << 20;
const SEGMENT_MEMORY_BYTES: u64 = 128 << 10;
const COLLECTION_MEMORY_BYTES: u64 = 16 << 10;
/// The tables that find an id and put ids in order.
const DOCUMENT_MEMORY_BYTES: u64 = 12;

/// Every file that a head names.
pub fn files_of(head: &Head) -> HashSet<FileName> {
    let logs = head.logs.iter().copied().map(FileName::Log);
    head.manifest.iter().flat_map(Manifest::files).chain(logs).chain([FileName::Created]).collect()
}

impl Snapshot {
    /// Keeps what it can of `earlier`. `None` if the collection, or that one, has been dropped.
    pub fn load(chain: &Chain, mut link: Link, earlier: Option<&Self>) -> Result<Option<Self>> {
        loop {
            let is_ours = earlier.is_none_or(|it| it.link.head.folder == link.head.folder);
            let Some(manifest) = link.head.manifest.as_ref().filter(|_| is_ours) else {
                return Ok(None);
            };
            let loaded = Self::read(&chain.folder(link.head.folder), manifest, &link, earlier);
            let is_damaged =
                loaded.as_ref().map_or_else(|it| it.is_damage(), |it| it.damage.is_some());
            // A file that is missing may just have been replaced.
            match is_damaged.then(|| chain.newer_than(link.number)).transpose()?.flatten() {
                Some(newer) => link = newer,
                None => {
                    return loaded.map(|snapshot| Some(Self { link: Arc::new(link), ..snapshot }));
                }
            }
        }
    }

    fn read(
        folder: &Folder,
        manifest: &Manifest,
        link: &Link,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let Link { head, .. } = link;
        let extended = earlier.filter(|it| {
            it.link.head.epoch == head.epoch && head.logs.starts_with(&it.link.head.logs)
        });
        let logs = &head.logs[extended.map_or(0, |it| it.link.head.logs.len())..];
        let needed = files_of(head);
        let held = earlier.map(|it| files_of(&it.link.head)).unwrap_or_default();
        let new = needed.difference(&held).filter_map(|&name| match name {
            FileName::Codebook(_) | FileName::Hubs(_) | FileName::Log(_) => {
                Some(folder.whole(name))
            }
            _ => None,
        });
        let outlined =
            head.outlines.iter().filter(|it| it.file().is_some_and(|name| !held.contains(&name)));
        folder.prefetch(
            new.chain(outlined.flat_map(|outline| folder.for_opening(outline))).collect(),
        )?;

        let mut snapshot = match extended {
            Some(earlier) => earlier.clone(),
            None => {
                folder.forget(|name| needed.contains(&name));
                let opened = Self::reopen(folder, manifest, link.number, earlier, &head.outlines)?;
                Self { rebases: earlier.map_or(0, |it| it.rebases + 1), ..opened }
            }
        };
        for &number in logs {
            snapshot.replay(LogBatch::read(folder, number, snapshot.dimension())?)?;
        }
        Ok(snapshot)
    }

    pub fn outlines(&self) -> Vec<Outline> {
        let mut outlines = Vec::new();
        for (_, indexed) in self.segments() {
            outlines.extend_from_slice(&indexed.segment.outlines);
            let keywords = indexed.keywords.iter();
            outlines.extend(
                keywords.map(|it| Outline::unread(FileName::Keywords(it.number), it.file_bytes)),
            );
        }
        outlines
    }

    /// Whether reading text may mean a round trip.
    pub fn is_remote(&self) -> bool {
        self.segments().next().is_some_and(|(_, it)| it.segment.folder.is_remote())
    }

    /// Fetches at once the blocks of these runs' passages and, if asked, of their ids and metadata.
    pub fn prefetch(
        &self,
        passages: impl IntoIterator<Item = (u32, Range<u32>)>,
        with_documents: bool,
    ) -> Result<()> {
        let Some((_, first)) = self.segments().next().filter(|_| self.is_remote()) else {
            return Ok(());
        };
        let wanted = passages.into_iter().filter_map(|(run, passages)| {
            Some(self.runs[run as usize].indexed()?.segment.blocks_of(passages, with_documents))
        });
        Ok(first.segment.folder.prefetch(wanted.flatten().collect())?)
    }

    /// An estimate of what it takes while it is open.
    pub fn memory_bytes(&self) -> u64 {
        let segments = self.segments().map(|(_, it)| {
            let (segment, keywords) = (&it.segment, it.keywords.iter().filter(|it| it.is_loaded()));
            SEGMENT_MEMORY_BYTES
                + (segment.text_bytes() / 32).min(512 << 10)
                + segment.sizes.codes
                + segment.sizes.graph
                + u64::from(segment.document_count()) * DOCUMENT_MEMORY_BYTES
                + keywords.map(|it| it.file_bytes).sum::<u64>()
        });
        let buffer = self.buffer().iter().filter_map(|live| live.buffered()).map(|it| it.bytes());
        COLLECTION_MEMORY_BYTES
            + segments.chain(buffer).sum::<u64>()
            + self.codebooks().len() as u64 * CODEBOOK_MEMORY_BYTES
            + self.hubs.as_ref().map_or(0, |hubs| hubs.file_bytes())
    }
}
