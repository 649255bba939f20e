//! Reads documents: by id, and page by page in the order of their ids.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use featherdex_encoder::Cancel;
use sha2::{Digest, Sha256};

use crate::collection::Collection;
use crate::select::Selected;
use crate::snapshot::Located;
use crate::{Document, EngineError, FilterText, Result, validate};

/// With its framing, a page stays under the 4 MiB that default gRPC clients take.
const PAGE_BYTES: usize = 3 << 20;
/// Metadata as messages can be this many times its JSON.
const METADATA_GROWTH: usize = 8;
const DOCUMENT_OVERHEAD_BYTES: usize = 64;
const FETCHED_TOGETHER: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Listing {
    /// Only ids that sort after this.
    pub after: String,
    pub count: usize,
    pub filter: Option<FilterText>,
    /// Gives each text's digest in its place.
    pub omit_text: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Page {
    pub documents: Vec<Document>,
    /// The SHA-256 of each document's text, if that was omitted.
    pub text_digests: Vec<[u8; 32]>,
    /// Documents of this page that would not fit one.
    pub oversized_ids: Vec<String>,
    /// The last id of this page, if more may follow.
    pub next_after: Option<String>,
}

impl Collection {
    /// In the order asked, each once. Unknown ids are left out.
    pub fn for_each_of(
        &self,
        ids: &[String],
        mut take: impl FnMut(Document, usize) -> Result<()>,
    ) -> Result<()> {
        validate::count("ids", ids.len(), &self.shared.settings.limits)?;
        let (snapshot, mut seen) = (self.snapshot(), HashSet::new());
        for (at, id) in ids.iter().enumerate() {
            if snapshot.is_remote() && at % FETCHED_TOGETHER == 0 {
                let found = ids[at..].iter().take(FETCHED_TOGETHER).map(|id| snapshot.find(id));
                let found = found.collect::<Result<Vec<_>>>()?.into_iter().flatten();
                let passages = |(run, document, _): Located| {
                    (run as u32, snapshot.runs[run].run.passages_of(document))
                };
                snapshot.prefetch(found.map(passages), true)?;
            }
            if !seen.insert(id) {
                continue;
            }
            let Some(stored) = snapshot.stored(id)? else { continue };
            let bytes = id.len() + stored.text.len() + stored.metadata.len();
            take(Document::from_stored(stored)?, bytes)?;
        }
        Ok(())
    }

    pub fn get(&self, ids: &[String]) -> Result<Vec<Document>> {
        let (mut documents, mut reply_bytes) = (Vec::new(), 0);
        let limit = self.shared.settings.limits.reply_bytes;
        self.for_each_of(ids, |document, bytes| {
            documents.push(document);
            reply_bytes += bytes;
            if reply_bytes > limit { Err(EngineError::ReplyTooLarge { limit }) } else { Ok(()) }
        })?;
        Ok(documents)
    }

    /// Going by id needs no state between pages, so listing survives compactions and restarts.
    pub fn page(&self, listing: &Listing, cancel: &Cancel) -> Result<Page> {
        let filter =
            listing.filter.as_ref().map(|it| it.parse(&self.shared.settings.limits)).transpose()?;
        let (snapshot, count, mut cursors) = (self.snapshot(), listing.count.max(1), Vec::new());
        let mut likely = Vec::new();
        for (live, run) in snapshot.runs.iter().zip(0..) {
            let selected = Selected::by(filter.as_ref(), live, &self.shared, cancel)?;
            let numbers = live.run.documents_after(&listing.after)?;
            if snapshot.is_remote() {
                let next =
                    live.run.documents_after(&listing.after)?.map(|it| live.run.passages_of(it));
                let next = next.filter(|passages| selected.has(passages.start));
                likely.extend(
                    next.take(count.div_ceil(snapshot.segments().count())).map(|it| (run, it)),
                );
            }
            cursors.push(
                numbers.filter(move |&number| selected.has(live.run.passages_of(number).start)),
            );
        }
        snapshot.prefetch(likely, true)?;
        let (mut readers, mut heads) = (snapshot.readers(), BinaryHeap::new());
        let mut to_advance: Vec<usize> = (0..cursors.len()).collect();
        let (mut page, mut page_bytes, mut last_id) = (Page::default(), 0, None);
        loop {
            cancel.check()?;
            for run in to_advance.drain(..) {
                let Some(number) = cursors[run].next() else { continue };
                let head = readers.of(run as u32).head(number)?;
                heads.push(Reverse((head.id, head.text_bytes as usize, run, number)));
            }
            let Some(Reverse((id, text_bytes, run, number))) = heads.pop() else { return Ok(page) };
            to_advance.push(run);
            let reader = readers.of(run as u32);
            let metadata_bytes = reader.stored_metadata(number)?.len() * METADATA_GROWTH;
            let least = id.len() + DOCUMENT_OVERHEAD_BYTES;
            let whole = least + metadata_bytes + if listing.omit_text { 0 } else { text_bytes };
            page_bytes += if whole > PAGE_BYTES { least } else { whole };
            if page_bytes > PAGE_BYTES || page.documents.len() + page.oversized_ids.len() >= count {
                return Ok(Page { next_after: last_id, ..page });
            }
            if whole > PAGE_BYTES {
                page.oversized_ids.push(id.clone());
            } else {
                let mut stored =
                    reader.document(number, snapshot.runs[run].run.passages_of(number))?;
                if listing.omit_text {
                    page.text_digests.push(Sha256::digest(std::mem::take(&mut stored.text)).into());
                }
                page.documents.push(Document::from_stored(stored)?);
            }
            last_id = Some(id);
        }
    }
}
