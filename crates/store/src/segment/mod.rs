//! A segment: three immutable files that hold a run of documents.
//!
//! Passages are numbered through the segment, a document's passages in a row.
//! That number is also the passage's node in the graph.

mod documents_writer;
mod id_table;
mod writer;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use prost::encoding::decode_varint;
use roaring::RoaringBitmap;

use crate::blocks::open_sections;
use crate::records::Records;
use crate::{FileName, Folder, Outline, RecordReader, Result, Wanted};
pub use documents_writer::DocumentsWriter;
use id_table::IdTable;
pub use writer::SegmentWriter;

const MAX_DICTIONARY_BYTES: usize = 512 * 1024;

pub fn next_serial() -> u64 {
    static SERIALS: AtomicU64 = AtomicU64::new(0);
    SERIALS.fetch_add(1, Ordering::Relaxed)
}

/// Where a segment's bytes are. Together they are its three files.
#[derive(Clone, Copy, Debug, Default)]
pub struct SegmentSizes {
    pub codes: u64,
    pub graph: u64,
    /// What finds a passage: the directories of the text and index files, and passage boundaries.
    pub offsets: u64,
    pub text: u64,
    pub documents: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DocumentHead {
    pub id: String,
    pub text_bytes: u64,
}

pub struct Segment {
    pub number: u64,
    /// Its own number, until its metadata is updated.
    pub documents_number: u64,
    /// Differs for every segment and batch that this process has opened.
    pub serial: u64,
    pub codes: Bytes,
    /// Empty if the segment has no graph.
    pub graph: Bytes,
    pub sizes: SegmentSizes,
    pub folder: Folder,
    pub outlines: Vec<Outline>,
    passages: Records,
    heads: Records,
    metadata: Records,
    /// The passages that are not the first of their document.
    continuations: RoaringBitmap,
    /// Built on first use, since searches do not need it.
    id_table: OnceLock<IdTable>,
    /// Document numbers in the order of their ids. Only listings need it.
    id_order: OnceLock<Vec<u32>>,
}

impl Segment {
    /// Checks the index in full. Text and documents are checked block by block as they are read.
    pub fn open(folder: &Folder, number: u64, documents_number: u64) -> Result<Self> {
        let mut segment = Self::open_without_index(folder, number, documents_number)?;
        let ([codes, graph], size) = open_sections(folder, FileName::Index(number))?;
        (segment.sizes.codes, segment.sizes.graph) = (codes.stored_bytes(), graph.stored_bytes());
        segment.sizes.offsets += size - codes.stored_bytes() - graph.stored_bytes();
        (segment.codes, segment.graph) = (codes.read_all()?, graph.read_all()?);
        segment.outlines.push(Outline::of(&graph, &graph));
        Ok(segment)
    }

    /// With no codes and no graph, for when those are damaged.
    pub fn open_without_index(folder: &Folder, number: u64, documents_number: u64) -> Result<Self> {
        let ([dictionary, passages], text_size) = open_sections(folder, FileName::Text(number))?;
        let ([boundaries, heads, metadata], documents_size) =
            open_sections(folder, FileName::Documents(documents_number))?;
        let outlines =
            vec![Outline::of(&dictionary, &passages), Outline::of(&boundaries, &metadata)];

        let packed = dictionary.read_all()?;
        let unpacked = zstd::bulk::decompress(&packed, MAX_DICTIONARY_BYTES);
        let passages =
            Records::new(passages, &unpacked.map_err(|error| dictionary.damaged(error))?)?;
        let (heads, metadata) = (Records::new(heads, &[])?, Records::new(metadata, &[])?);
        let continuations = RoaringBitmap::deserialize_from(&boundaries.read_all()?[..])
            .map_err(|error| boundaries.damaged(error))?;
        let counts_agree = heads.count() + continuations.len() == passages.count()
            && heads.count() == metadata.count()
            && u32::try_from(passages.count()).is_ok()
            && !continuations.contains(0)
            && continuations.max().is_none_or(|last| u64::from(last) < passages.count());
        if !counts_agree {
            return Err(boundaries.damaged("it does not match the text file"));
        }

        let text = dictionary.stored_bytes() + passages.stored_bytes();
        let sizes = SegmentSizes {
            offsets: (text_size - text) + boundaries.stored_bytes(),
            text,
            documents: documents_size - boundaries.stored_bytes(),
            ..SegmentSizes::default()
        };
        let (codes, graph, id_table, id_order) = Default::default();
        Ok(Self {
            number,
            documents_number,
            serial: next_serial(),
            codes,
            graph,
            sizes,
            folder: folder.clone(),
            outlines,
            passages,
            heads,
            metadata,
            continuations,
            id_table,
            id_order,
        })
    }

    pub fn passage_count(&self) -> u32 {
        self.passages.count() as u32
    }

    pub fn document_count(&self) -> u32 {
        self.heads.count() as u32
    }

    pub fn text_bytes(&self) -> u64 {
        self.passages.record_bytes()
    }

    pub fn document_of(&self, passage: u32) -> u32 {
        passage - self.continuations.rank(passage) as u32
    }

    pub fn passages_of(&self, document: u32) -> Range<u32> {
        self.first_passage(document)..self.first_passage(document + 1)
    }

    /// Each document's passages in turn, far faster than asking for each.
    pub fn all_passages(&self) -> impl Iterator<Item = Range<u32>> {
        let (mut continuations, mut end) = (self.continuations.iter().peekable(), 0);
        (0..self.document_count()).map(move |_| {
            let start = end;
            end += 1;
            while continuations.next_if_eq(&end).is_some() {
                end += 1;
            }
            start..end
        })
    }

    /// Before compression.
    pub fn id_and_metadata_bytes(&self) -> u64 {
        self.heads.record_bytes() + self.metadata.record_bytes()
    }

    /// The blocks of these passages and, if asked, of the first one's id and metadata.
    pub fn blocks_of(&self, passages: Range<u32>, with_document: bool) -> Vec<Wanted> {
        let document = self.document_of(passages.start);
        let of_document = [&self.heads, &self.metadata].into_iter().filter(|_| with_document);
        let of_document = of_document.map(|records| records.wanted(document..document + 1));
        of_document.chain([self.passages.wanted(passages)]).collect()
    }

    /// For whoever is about to read them all.
    pub fn prefetch_ids(&self) -> Result<()> {
        self.folder.prefetch(vec![self.heads.wanted(0..self.document_count())])
    }

    pub fn prefetch_metadata(&self) -> Result<()> {
        self.folder.prefetch(vec![self.metadata.wanted(0..self.document_count())])
    }

    pub fn passage_reader(&self) -> RecordReader<'_> {
        self.passages.reader()
    }

    pub fn metadata_reader(&self) -> RecordReader<'_> {
        self.metadata.reader()
    }

    /// Reads heads by document number, cheaply when in order.
    pub fn head_reader(&self) -> impl FnMut(u32) -> Result<DocumentHead> {
        let mut reader = self.heads.reader();
        move |document| {
            // Deletes that the log holds have missed these, so they stay shut if the file is put back.
            if self.id_table.get().is_some_and(|table| table.gaps.contains(document)) {
                reader.get(document)?;
                return Err(reader.damaged("some of its ids could not be read earlier"));
            }
            let mut record = reader.get(document)?;
            let text_bytes = decode_varint(&mut record).ok();
            let head = text_bytes.zip(str::from_utf8(record).ok());
            let head = head.map(|(text_bytes, id)| DocumentHead { id: id.to_owned(), text_bytes });
            head.ok_or_else(|| reader.damaged("a document's head is malformed"))
        }
    }

    /// The number and head of the document with this id, deleted or not.
    pub fn find(&self, id: &str) -> Result<Option<(u32, DocumentHead)>> {
        let table = match self.id_table.get() {
            Some(table) => table,
            None => {
                self.prefetch_ids()?;
                let ids = (0..self.document_count()).map(self.head_reader());
                let table = IdTable::new(ids.map(|head| Ok(head?.id)))?;
                self.id_table.get_or_init(|| table)
            }
        };
        for document in table.candidates(id) {
            let head = self.head_reader()(document)?;
            if head.id == id {
                return Ok(Some((document, head)));
            }
        }
        table.gaps.min().map_or(Ok(None), |unread| self.head_reader()(unread).map(|_| None))
    }

    /// The documents whose ids sort after `id`, deleted or not, in that order.
    pub fn documents_after(&self, id: &str) -> Result<&[u32]> {
        let order = match self.id_order.get() {
            Some(order) => order,
            None => {
                self.prefetch_ids()?;
                let heads = (0..self.document_count()).map(self.head_reader()).zip(0..);
                let ids = heads.map(|(head, number)| Ok((head?.id, number)));
                let mut ids = ids.collect::<Result<Vec<(String, u32)>>>()?;
                ids.sort_unstable();
                self.id_order.get_or_init(|| ids.iter().map(|&(_, number)| number).collect())
            }
        };
        let (mut head_of, mut failure) = (self.head_reader(), Ok(()));
        let before = order.partition_point(|&number| {
            head_of(number).map_err(|error| failure = Err(error)).is_ok_and(|head| *head.id <= *id)
        });
        failure.map(|()| &order[before..])
    }

    /// The first passage whose document is at least `document`.
    fn first_passage(&self, document: u32) -> u32 {
        let (mut low, mut high) = (document, document + self.continuations.len() as u32);
        while low < high {
            let middle = low + (high - low) / 2;
            if self.document_of(middle) < document { low = middle + 1 } else { high = middle }
        }
        low
    }
}
