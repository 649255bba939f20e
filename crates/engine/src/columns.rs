//! The fields that filters read, kept as columns of a run's documents.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use featherdex_filter::{Cell, Field};
use hashbrown::{DefaultHashBuilder, HashTable};
use quick_cache::Weighter;

use crate::Result;
use crate::run::{Run, RunReader};

/// A run's columns are read, cached and tested in parts, so that cores can share the work.
const PART_DOCUMENTS: u32 = 8192;

/// One field of a part's documents, as they were written. Equal values are kept once.
pub struct Column {
    cells: Vec<Cell>,
    cell_of: Vec<u16>,
}

impl Column {
    pub fn cell(&self, nth: usize) -> &Cell {
        &self.cells[usize::from(self.cell_of[nth])]
    }
}

struct ColumnBuilder<'a> {
    field: &'a Field,
    column: Column,
    /// Each cell as it is stored, end to end.
    stored: Vec<u8>,
    known: HashTable<(Range<usize>, u16)>,
    hasher: DefaultHashBuilder,
}

impl<'a> ColumnBuilder<'a> {
    fn new(field: &'a Field, documents: usize) -> Self {
        let column = Column { cells: Vec::new(), cell_of: Vec::with_capacity(documents) };
        let (stored, hasher) = Default::default();
        Self { field, column, stored, known: HashTable::with_capacity(documents), hasher }
    }

    fn push(&mut self, value: &[u8]) {
        let Self { field, column, stored, known, hasher } = self;
        let entry = known.entry(
            hasher.hash_one(value),
            |(range, _)| stored[range.clone()] == *value,
            |(range, _)| hasher.hash_one(&stored[range.clone()]),
        );
        let entry = entry.or_insert_with(|| {
            stored.extend_from_slice(value);
            column.cells.push(cell_of(field, value));
            (stored.len() - value.len()..stored.len(), (column.cells.len() - 1) as u16)
        });
        column.cell_of.push(entry.get().1);
    }

    fn finish(mut self) -> Arc<Column> {
        self.column.cells.shrink_to_fit();
        Arc::new(self.column)
    }
}

/// Gives `take` the field's JSON, or the id.
fn with_stored<T>(
    field: &Field,
    reader: &mut RunReader,
    document: u32,
    take: impl FnOnce(&[u8]) -> T,
) -> Result<T> {
    Ok(match field {
        Field::Id => take(reader.head(document)?.id.as_bytes()),
        Field::Metadata(path) => {
            take(Field::find(path, reader.stored_metadata(document)?).unwrap_or(b"null"))
        }
    })
}

fn cell_of(field: &Field, stored: &[u8]) -> Cell {
    match field {
        Field::Id => Cell::text(&String::from_utf8_lossy(stored)),
        Field::Metadata(_) => Cell::parse(stored),
    }
}

pub fn read_cell(field: &Field, reader: &mut RunReader, document: u32) -> Result<Cell> {
    with_stored(field, reader, document, |stored| cell_of(field, stored))
}

/// A stretch of a run's documents, with those of its columns that were in the cache.
pub struct Part {
    pub documents: Range<u32>,
    cached: Vec<Option<Arc<Column>>>,
}

/// A run's serial number, the part's first document and the field.
type Key = (u64, u32, Field);

#[derive(Clone)]
struct ByBytes;

impl Weighter<Key, Arc<Column>> for ByBytes {
    fn weight(&self, _: &Key, column: &Arc<Column>) -> u64 {
        let cells: usize = column.cells.iter().map(Cell::bytes).sum();
        (256 + size_of_val(&column.cell_of[..]) + cells) as u64
    }
}

pub struct ColumnCache(quick_cache::sync::Cache<Key, Arc<Column>, ByBytes>);

impl ColumnCache {
    pub fn new(bytes: usize) -> Self {
        use quick_cache::sync::Cache;
        // One shard, because an entry has to fit its shard and a column of long values is large.
        let mut options = quick_cache::OptionsBuilder::new();
        options.shards(1).estimated_items_capacity(1024).weight_capacity(bytes as u64);
        Self(match options.build() {
            Ok(it) => Cache::with_options(it, ByBytes, Default::default(), Default::default()),
            Err(_) => Cache::with_weighter(1024, bytes as u64, ByBytes),
        })
    }

    /// From a store, it fetches at once all that the parts will have to read.
    pub fn parts(&self, run: &Run, fields: &[Field]) -> Result<Vec<Part>> {
        let part = |first: u32| Part {
            documents: first..run.document_count().min(first.saturating_add(PART_DOCUMENTS)),
            cached: fields
                .iter()
                .map(|it| self.0.get(&(run.serial(), first, it.clone())))
                .collect(),
        };
        let parts: Vec<Part> =
            (0..run.document_count()).step_by(PART_DOCUMENTS as usize).map(part).collect();
        if let Run::Indexed(indexed) = run {
            let lacks = |is_id: bool| {
                let mut columns = parts.iter().flat_map(|part| part.cached.iter().zip(fields));
                columns.any(|(column, field)| column.is_none() && (*field == Field::Id) == is_id)
            };
            if lacks(true) {
                indexed.segment.prefetch_ids()?;
            }
            if lacks(false) {
                indexed.segment.prefetch_metadata()?;
            }
        }
        Ok(parts)
    }

    /// One for each field. Those that the part lacks are read in one pass.
    pub fn columns(&self, run: &Run, fields: &[Field], part: &Part) -> Result<Vec<Arc<Column>>> {
        let lacking = fields.iter().zip(&part.cached).filter(|(_, column)| column.is_none());
        let mut builders: Vec<_> =
            lacking.map(|(field, _)| ColumnBuilder::new(field, part.documents.len())).collect();
        if !builders.is_empty() {
            let mut reader = run.reader();
            for document in part.documents.clone() {
                for builder in &mut builders {
                    with_stored(builder.field, &mut reader, document, |it| builder.push(it))?;
                }
            }
        }
        let mut read = builders.into_iter().map(|builder| {
            let key = (run.serial(), part.documents.start, builder.field.clone());
            let column = builder.finish();
            self.0.insert(key, column.clone());
            column
        });
        Ok(part.cached.iter().filter_map(|it| it.clone().or_else(|| read.next())).collect())
    }
}
