//! The index of one run of passages: tantivy's files for a segment, or a table for a few buffered ones.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use prost::Message;
use tantivy::directory::{Directory, RamDirectory};
use tantivy::fieldnorm::FieldNormReader;
use tantivy::schema::{Field, IndexRecordOption, Schema, TextFieldIndexing, TextOptions};
use tantivy::tokenizer::TokenizerManager;
use tantivy::{Index, InvertedIndexReader, SegmentReader, SingleSegmentIndexWriter, Term, doc};

use crate::terms::{TERMS_VERSION, analyzer, terms};

const TEXT: Field = Field::from_field_id(0);
const ANALYZER: &str = "featherdex";
/// tantivy sizes its first table by this.
const START_BYTES: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
#[error("the keyword index: {0}")]
pub struct KeywordError(String);

pub fn failed(error: impl ToString) -> KeywordError {
    KeywordError(error.to_string())
}

#[derive(Message)]
struct Stored {
    #[prost(uint32, tag = "1")]
    terms_version: u32,
    /// Each is a tantivy index of the next passages.
    #[prost(message, repeated, tag = "2")]
    parts: Vec<StoredPart>,
}

#[derive(Message)]
struct StoredPart {
    #[prost(btree_map = "string, bytes", tag = "1")]
    files: std::collections::BTreeMap<String, Vec<u8>>,
}

pub struct KeywordWriter {
    memory_bytes: usize,
    open: Option<(RamDirectory, SingleSegmentIndexWriter)>,
    parts: Vec<StoredPart>,
}

impl KeywordWriter {
    /// It starts another part whenever one takes `memory_bytes`.
    pub fn new(memory_bytes: usize) -> Self {
        Self { memory_bytes: memory_bytes.max(4 * START_BYTES), open: None, parts: Vec::new() }
    }

    /// Passages are numbered in the order pushed.
    pub fn push(&mut self, passage: &str) -> Result<(), KeywordError> {
        let (_, writer) = match &mut self.open {
            Some(open) => open,
            empty => empty.insert(start_part().map_err(failed)?),
        };
        writer.add_document(doc!(TEXT => passage)).map_err(failed)?;
        if writer.mem_usage() > self.memory_bytes { self.end_part() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Vec<u8>, KeywordError> {
        self.end_part()?;
        Ok(Stored { terms_version: TERMS_VERSION, parts: self.parts }.encode_to_vec())
    }

    fn end_part(&mut self) -> Result<(), KeywordError> {
        let Some((directory, writer)) = self.open.take() else { return Ok(()) };
        let paths = writer.finalize().map_err(failed)?.directory().list_managed_files();
        let files = paths.iter().map(|path| {
            Ok((path.to_string_lossy().into(), directory.atomic_read(path).map_err(failed)?))
        });
        self.parts.push(StoredPart { files: files.collect::<Result<_, KeywordError>>()? });
        Ok(())
    }
}

fn start_part() -> tantivy::Result<(RamDirectory, SingleSegmentIndexWriter)> {
    let indexing = TextFieldIndexing::default()
        .set_tokenizer(ANALYZER)
        .set_index_option(IndexRecordOption::WithFreqs);
    let (mut schema, directory) = (Schema::builder(), RamDirectory::create());
    schema.add_text_field("text", TextOptions::default().set_indexing_options(indexing));
    let tokenizers = TokenizerManager::new();
    tokenizers.register(ANALYZER, analyzer(false));
    // It starts no threads, and numbers documents in the order given.
    let builder = Index::builder().schema(schema.build()).tokenizers(tokenizers);
    Ok((directory.clone(), builder.single_segment_index_writer(directory, START_BYTES)?))
}

pub struct KeywordIndex {
    pub(crate) passages: u32,
    pub(crate) terms: u64,
    postings: Postings,
}

enum Postings {
    Stored(Vec<(Arc<InvertedIndexReader>, FieldNormReader)>),
    /// For each term: the passage, its length's class, and the count. A tantivy index
    /// for each small write would take milliseconds and megabytes.
    Buffered(HashMap<String, Vec<(u32, u8, u32)>>),
}

impl KeywordIndex {
    /// Fails on an index that another version wrote, which should then be built again.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, KeywordError> {
        let stored = Stored::decode(bytes).map_err(failed)?;
        if stored.terms_version != TERMS_VERSION {
            return Err(failed("its terms were made in another way"));
        }
        let mut parts = Vec::new();
        for part in stored.parts {
            let directory = RamDirectory::create();
            for (name, bytes) in part.files {
                directory.atomic_write(Path::new(&name), &bytes).map_err(failed)?;
            }
            for segment in
                Index::open(directory).and_then(|it| it.searchable_segments()).map_err(failed)?
            {
                let reader = SegmentReader::open(&segment).map_err(failed)?;
                parts.push((
                    reader.inverted_index(TEXT).map_err(failed)?,
                    reader.get_fieldnorms_reader(TEXT).map_err(failed)?,
                ));
            }
        }
        let passages = parts.iter().map(|(_, lengths)| lengths.num_docs()).sum();
        let terms = parts.iter().map(|(postings, _)| postings.total_num_tokens()).sum();
        Ok(Self { passages, terms, postings: Postings::Stored(parts) })
    }

    pub fn in_memory<'a>(texts: impl Iterator<Item = &'a str>) -> Self {
        let (mut table, mut passages, mut all_terms) = (HashMap::<_, Vec<_>>::new(), 0, 0);
        for mut terms in texts.map(|text| terms(text, false)) {
            let length = FieldNormReader::fieldnorm_to_id(terms.len() as u32);
            terms.sort_unstable();
            for same in terms.chunk_by(|a, b| a == b) {
                table.entry(same[0].clone()).or_default().push((
                    passages,
                    length,
                    same.len() as u32,
                ));
            }
            passages += 1;
            all_terms += terms.len() as u64;
        }
        Self { passages, terms: all_terms, postings: Postings::Buffered(table) }
    }

    pub fn passages(&self) -> u32 {
        self.passages
    }

    /// Gives the passage, its length's class and the count, for each passage with this term.
    pub(crate) fn for_each_with(
        &self,
        term: &str,
        mut take: impl FnMut(u32, u8, u32),
    ) -> Result<(), KeywordError> {
        let parts = match &self.postings {
            Postings::Stored(parts) => parts,
            Postings::Buffered(table) => {
                table
                    .get(term)
                    .into_iter()
                    .flatten()
                    .for_each(|&(passage, length, count)| take(passage, length, count));
                return Ok(());
            }
        };
        let (term, mut first) = (Term::from_field_text(TEXT, term), 0);
        for (postings, lengths) in parts {
            if let Some(mut blocks) =
                postings.read_block_postings(&term, IndexRecordOption::WithFreqs).map_err(failed)?
            {
                while !blocks.docs().is_empty() {
                    for (&passage, &count) in blocks.docs().iter().zip(blocks.freqs()) {
                        take(first + passage, lengths.fieldnorm_id(passage), count);
                    }
                    blocks.advance();
                }
            }
            first += lengths.num_docs();
        }
        Ok(())
    }
}
