//! A run of documents, either an indexed segment or a buffered log batch, read the same way.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::{Arc, OnceLock};

use featherdex_index::{Codebook, Codes, Graph};
use featherdex_keyword::KeywordIndex;
use featherdex_store::{
    DocumentHead, FileName, Folder, LogBatch, LoggedDocument, RecordReader, Segment, StoreError,
    next_serial,
};

use crate::Result;
use crate::keywords::StoredKeywords;
use crate::snapshot::Updated;

pub struct StoredCodebook {
    pub number: u64,
    pub codebook: Codebook,
    pub file_bytes: u64,
}

impl StoredCodebook {
    pub fn open(folder: &Folder, number: u64, dimension: usize) -> Result<Self> {
        let name = FileName::Codebook(number);
        let bytes = folder.read(name)?;
        let codebook = Codebook::from_bytes(&bytes).ok().filter(|it| it.dimension() == dimension);
        let codebook =
            codebook.ok_or_else(|| StoreError::damaged(&folder.path(name), "it is malformed"))?;
        Ok(Self { number, codebook, file_bytes: (bytes.len() + Folder::FRAME_BYTES) as u64 })
    }
}

#[derive(Clone)]
pub struct Indexed {
    pub segment: Arc<Segment>,
    pub codebook: Arc<StoredCodebook>,
    pub keywords: Option<Arc<StoredKeywords>>,
}

impl Indexed {
    pub fn open(
        folder: &Folder,
        number: u64,
        documents_number: u64,
        codebook: Arc<StoredCodebook>,
    ) -> Result<Self> {
        let segment = Arc::new(Segment::open(folder, number, documents_number)?);
        let indexed = Self { segment, codebook, keywords: None };
        let code_bytes =
            indexed.segment.passage_count() as usize * indexed.codebook.codebook.code_bytes();
        let has_sound_graph = indexed.segment.graph.is_empty() || indexed.graph().is_some();
        if indexed.segment.codes.len() != code_bytes || !has_sound_graph {
            let path = folder.path(FileName::Index(number));
            return Err(StoreError::damaged(&path, "it does not match the text file").into());
        }
        Ok(indexed)
    }

    pub fn codes(&self) -> Codes<'_> {
        Codes::new(&self.codebook.codebook, &self.segment.codes)
    }

    pub fn graph(&self) -> Option<Graph<'_>> {
        Graph::new(&self.segment.graph, self.segment.passage_count() as usize).ok()
    }
}

pub struct Buffered {
    pub batch: LogBatch,
    /// Each document's first passage, then the count of all.
    first_passages: Vec<u32>,
    numbers: BTreeMap<String, u32>,
    text_bytes: u64,
    /// Of ids and metadata, updates included.
    other_bytes: u64,
    serial: u64,
    keywords: OnceLock<KeywordIndex>,
}

impl Buffered {
    pub fn new(batch: LogBatch) -> Self {
        let mut first_passages = vec![0];
        for (document, at) in batch.documents.iter().zip(0..) {
            first_passages.push(first_passages[at] + document.passage_ends.len() as u32);
        }
        let added = batch.documents.iter().map(|it| it.id.len() + it.metadata.len());
        let updated = batch.updates.iter().map(|it| it.id.len() + it.metadata.len());
        Self {
            other_bytes: added.chain(updated).sum::<usize>() as u64,
            serial: next_serial(),
            keywords: OnceLock::new(),
            first_passages,
            numbers: batch.documents.iter().map(|document| document.id.clone()).zip(0..).collect(),
            text_bytes: batch.documents.iter().map(|document| document.text.len() as u64).sum(),
            batch,
        }
    }

    /// About what it takes in memory.
    pub fn bytes(&self) -> u64 {
        self.text_bytes + self.other_bytes + size_of_val(&self.batch.vectors[..]) as u64
    }

    /// Made on first use.
    pub fn keywords(&self) -> &KeywordIndex {
        let passages = 0..self.first_passages[self.batch.documents.len()];
        self.keywords.get_or_init(|| KeywordIndex::in_memory(passages.map(|it| self.passage(it).0)))
    }

    pub fn vector(&self, passage: u32, dimension: usize) -> &[f32] {
        &self.batch.vectors[passage as usize * dimension..][..dimension]
    }

    fn document_of(&self, passage: u32) -> u32 {
        self.first_passages.partition_point(|&first| first <= passage) as u32 - 1
    }

    /// The passage, and where it starts in its document.
    fn passage(&self, passage: u32) -> (&str, usize) {
        let number = self.document_of(passage) as usize;
        let document = &self.batch.documents[number];
        let nth = (passage - self.first_passages[number]) as usize;
        let start = nth.checked_sub(1).map_or(0, |before| document.passage_ends[before] as usize);
        (&document.text[start..document.passage_ends[nth] as usize], start)
    }

    fn head(&self, document: u32) -> DocumentHead {
        let document = &self.batch.documents[document as usize];
        DocumentHead { id: document.id.clone(), text_bytes: document.text.len() as u64 }
    }
}

#[derive(Clone)]
pub enum Run {
    Indexed(Arc<Indexed>),
    /// A segment of a collection whose index is damaged.
    Unindexed(Arc<Segment>),
    Buffered(Arc<Buffered>),
}

enum Held<'a> {
    Segment(&'a Segment),
    Buffer(&'a Buffered),
}

impl Run {
    fn held(&self) -> Held<'_> {
        match self {
            Self::Indexed(it) => Held::Segment(&it.segment),
            Self::Unindexed(segment) => Held::Segment(segment),
            Self::Buffered(it) => Held::Buffer(it),
        }
    }

    pub fn document_count(&self) -> u32 {
        match self.held() {
            Held::Segment(it) => it.document_count(),
            Held::Buffer(it) => it.batch.documents.len() as u32,
        }
    }

    pub fn passage_count(&self) -> u32 {
        match self.held() {
            Held::Segment(it) => it.passage_count(),
            Held::Buffer(it) => it.first_passages[it.batch.documents.len()],
        }
    }

    pub fn text_bytes(&self) -> u64 {
        match self.held() {
            Held::Segment(it) => it.text_bytes(),
            Held::Buffer(it) => it.text_bytes,
        }
    }

    pub fn id_and_metadata_bytes(&self) -> u64 {
        match self.held() {
            Held::Segment(it) => it.id_and_metadata_bytes(),
            Held::Buffer(it) => it.other_bytes,
        }
    }

    /// Names it for as long as the process lives.
    pub fn serial(&self) -> u64 {
        match self.held() {
            Held::Segment(it) => it.serial,
            Held::Buffer(it) => it.serial,
        }
    }

    /// Each document's number and passages, deleted or not.
    pub fn documents(&self) -> Box<dyn Iterator<Item = (u32, Range<u32>)> + '_> {
        match self.held() {
            Held::Segment(it) => Box::new((0..).zip(it.all_passages())),
            Held::Buffer(it) => {
                Box::new((0..).zip(it.first_passages.windows(2).map(|it| it[0]..it[1])))
            }
        }
    }

    pub fn document_of(&self, passage: u32) -> u32 {
        match self.held() {
            Held::Segment(it) => it.document_of(passage),
            Held::Buffer(it) => it.document_of(passage),
        }
    }

    pub fn passages_of(&self, document: u32) -> Range<u32> {
        match self.held() {
            Held::Segment(it) => it.passages_of(document),
            Held::Buffer(it) => {
                it.first_passages[document as usize]..it.first_passages[document as usize + 1]
            }
        }
    }

    /// The document with this id, deleted or not.
    pub fn find(&self, id: &str) -> Result<Option<(u32, DocumentHead)>> {
        match self.held() {
            Held::Segment(it) => Ok(it.find(id)?),
            Held::Buffer(it) => Ok(it.numbers.get(id).map(|&number| (number, it.head(number)))),
        }
    }

    /// The documents whose ids sort after `id`, deleted or not, in that order.
    pub fn documents_after(&self, id: &str) -> Result<Box<dyn Iterator<Item = u32> + '_>> {
        Ok(match self.held() {
            Held::Segment(it) => Box::new(it.documents_after(id)?.iter().copied()),
            Held::Buffer(it) => {
                let after = it.numbers.range::<str, _>((Bound::Excluded(id), Bound::Unbounded));
                Box::new(after.map(|(_, &number)| number))
            }
        })
    }

    /// It gives metadata as written with the run. [`crate::snapshot::LiveRun::reader`] knows the updates.
    pub fn reader(&self) -> RunReader<'_> {
        let source = match self.held() {
            Held::Segment(segment) => Source::Indexed {
                segment,
                heads: Box::new(segment.head_reader()),
                metadata: segment.metadata_reader(),
                passages: segment.passage_reader(),
            },
            Held::Buffer(it) => Source::Buffered(it),
        };
        RunReader { source, updated: None }
    }
}

/// Reading in order is cheap.
pub struct RunReader<'a> {
    source: Source<'a>,
    pub updated: Option<&'a Updated>,
}

enum Source<'a> {
    Indexed {
        segment: &'a Segment,
        heads: Box<dyn FnMut(u32) -> featherdex_store::Result<DocumentHead> + 'a>,
        metadata: RecordReader<'a>,
        passages: RecordReader<'a>,
    },
    Buffered(&'a Buffered),
}

impl RunReader<'_> {
    pub fn head(&mut self, document: u32) -> Result<DocumentHead> {
        match &mut self.source {
            Source::Indexed { heads, .. } => Ok(heads(document)?),
            Source::Buffered(it) => Ok(it.head(document)),
        }
    }

    pub fn stored_metadata(&mut self, document: u32) -> Result<&[u8]> {
        if let Some(metadata) = self.updated.and_then(|updated| updated.get(&document)) {
            return Ok(metadata);
        }
        match &mut self.source {
            Source::Indexed { metadata, .. } => Ok(metadata.get(document)?),
            Source::Buffered(it) => Ok(&it.batch.documents[document as usize].metadata),
        }
    }

    /// The whole document, given its passages, and not cut into any.
    pub fn document(&mut self, number: u32, passages: Range<u32>) -> Result<LoggedDocument> {
        let mut text = String::new();
        for passage in passages {
            text.push_str(self.passage(passage)?);
        }
        let (id, metadata) = (self.head(number)?.id, self.stored_metadata(number)?.to_vec());
        Ok(LoggedDocument { id, text, metadata, passage_ends: Vec::new() })
    }

    pub fn passage(&mut self, passage: u32) -> Result<&str> {
        match &mut self.source {
            Source::Indexed { passages, .. } => Ok(passages.text(passage)?),
            Source::Buffered(it) => Ok(it.passage(passage).0),
        }
    }

    /// Where the passage starts in its document's text.
    pub fn start_byte(&mut self, passage: u32) -> Result<u64> {
        match &mut self.source {
            Source::Indexed { segment, passages, .. } => {
                let first =
                    passages.offset(segment.passages_of(segment.document_of(passage)).start)?;
                Ok(passages.offset(passage)? - first)
            }
            Source::Buffered(it) => Ok(it.passage(passage).1 as u64),
        }
    }
}
