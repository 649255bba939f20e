//! Applies a filter to a snapshot, through columns of the fields that filters have read.

use std::collections::HashMap;
use std::sync::Arc;

use featherdex_encoder::Cancel;
use featherdex_filter::{Cell, Field, Filter, Parameters};
use quick_cache::Weighter;

use crate::collection::Shared;
use crate::run::{Run, RunReader};
use crate::snapshot::LiveRun;
use crate::{EngineError, Limits, Result, validate};

/// Documents between two looks at whether the caller is still there.
const STRIDE: u32 = 4096;

/// A filter as a caller writes it.
#[derive(Clone, Debug, Default)]
pub struct FilterText {
    pub expression: String,
    pub parameters: Parameters,
}

impl FilterText {
    pub(crate) fn parse(&self, limits: &Limits) -> Result<Filter> {
        let parameters = serde_json::to_vec(&self.parameters).map_or(0, |json| json.len());
        let bytes = self.expression.len() + parameters;
        validate::within(
            "the filter with its parameters",
            bytes,
            "max_filter_bytes",
            limits.filter_bytes,
        )?;
        Filter::parse(&self.expression, &self.parameters)
            .or_else(|it| EngineError::invalid(it.to_string()))
    }
}

/// One field of all of a run's documents, as they were written. Equal values are kept once.
pub struct Column {
    cells: Vec<Cell>,
    cell_of: Vec<u32>,
}

#[derive(Clone)]
pub struct ByBytes;

impl Weighter<(u64, Field), Arc<Column>> for ByBytes {
    fn weight(&self, _: &(u64, Field), column: &Arc<Column>) -> u64 {
        (256 + column.cell_of.len() * 4 + column.cells.iter().map(Cell::bytes).sum::<usize>())
            as u64
    }
}

/// By a run's serial number and the field.
pub type ColumnCache = quick_cache::sync::Cache<(u64, Field), Arc<Column>, ByBytes>;

pub fn column_cache(bytes: usize) -> ColumnCache {
    // One shard, because an entry has to fit its shard and a column may be most of the cache.
    let mut options = quick_cache::OptionsBuilder::new();
    match options.shards(1).estimated_items_capacity(1024).weight_capacity(bytes as u64).build() {
        Ok(options) => {
            ColumnCache::with_options(options, ByBytes, Default::default(), Default::default())
        }
        Err(_) => ColumnCache::with_weighter(1024, bytes as u64, ByBytes),
    }
}

/// The field's JSON, or the id.
fn raw<'a>(
    field: &Field,
    reader: &'a mut RunReader,
    document: u32,
) -> Result<std::borrow::Cow<'a, str>> {
    Ok(match field {
        Field::Id => reader.head(document)?.id.into(),
        Field::Metadata(path) => {
            let json = str::from_utf8(reader.stored_metadata(document)?).unwrap_or_default();
            Field::find(path, json).unwrap_or("null").into()
        }
    })
}

fn cell(field: &Field, raw: &str) -> Cell {
    match field {
        Field::Id => Cell::text(raw),
        Field::Metadata(_) => {
            serde_json::from_str(raw).map_or(Cell::Null, |it| Cell::from_json(&it))
        }
    }
}

impl Column {
    fn read(run: &Run, field: &Field, cancel: &Cancel) -> Result<Self> {
        match (run, field) {
            (Run::Indexed(it), Field::Id) => it.segment.prefetch_ids()?,
            (Run::Indexed(it), Field::Metadata(_)) => it.segment.prefetch_metadata()?,
            _ => {}
        }
        let mut column =
            Self { cells: Vec::new(), cell_of: Vec::with_capacity(run.document_count() as usize) };
        let (mut reader, mut known) = (run.reader(), HashMap::<Box<str>, u32>::new());
        for document in 0..run.document_count() {
            if document % STRIDE == 0 {
                cancel.check()?;
            }
            let raw = raw(field, &mut reader, document)?;
            column.cell_of.push(known.get(&*raw).copied().unwrap_or_else(|| {
                let at = column.cells.len() as u32;
                column.cells.push(cell(field, &raw));
                known.insert(raw.into(), at);
                at
            }));
        }
        column.cells.shrink_to_fit();
        Ok(column)
    }
}

/// The passages of one run that a search may return.
#[derive(Clone)]
pub struct Selected<'a> {
    live: &'a LiveRun,
    /// For each passage. Unset while all live ones are in.
    flags: Option<Vec<bool>>,
    pub passages: usize,
}

impl<'a> Selected<'a> {
    pub fn all(live: &'a LiveRun) -> Self {
        Self { live, flags: None, passages: live.passages() as usize }
    }

    pub fn by(
        filter: Option<&Filter>,
        live: &'a LiveRun,
        shared: &Shared,
        cancel: &Cancel,
    ) -> Result<Self> {
        let Some(filter) = filter.filter(|_| live.passages() > 0) else {
            return Ok(Self::all(live));
        };
        let column = |field: &Field| {
            let read = || Column::read(&live.run, field, cancel).map(Arc::new);
            shared.columns.get_or_insert_with(&(live.run.serial(), field.clone()), read)
        };
        let columns = filter.fields().iter().map(column).collect::<Result<Vec<_>>>()?;
        let (mut flags, mut row) = (vec![false; live.run.passage_count() as usize], Vec::new());
        let (mut reader, mut updated) = (live.reader(), live.updated.keys().peekable());
        for (document, passages) in live.run.documents() {
            if document % STRIDE == 0 {
                cancel.check()?;
            }
            let matches = if updated.next_if_eq(&&document).is_some() {
                let cells =
                    filter.fields().iter().map(|it| Ok(cell(it, &raw(it, &mut reader, document)?)));
                filter.matches(&cells.collect::<Result<Vec<_>>>()?.iter().collect::<Vec<_>>())
            } else {
                row.clear();
                row.extend(
                    columns.iter().map(|it| &it.cells[it.cell_of[document as usize] as usize]),
                );
                filter.matches(&row)
            };
            flags[passages.start as usize..passages.end as usize].fill(matches);
        }
        live.deleted.passages.iter().for_each(|passage| flags[passage as usize] = false);
        Ok(Self { live, passages: flags.iter().filter(|&&flag| flag).count(), flags: Some(flags) })
    }

    #[inline]
    pub fn has(&self, passage: u32) -> bool {
        self.flags
            .as_ref()
            .map_or_else(|| self.live.is_live(passage), |flags| flags[passage as usize])
    }

    /// The numbers of the documents that are in.
    pub fn documents(&self) -> impl Iterator<Item = u32> {
        self.live
            .run
            .documents()
            .filter(|(_, passages)| self.has(passages.start))
            .map(|(number, _)| number)
    }

    pub fn remove(&mut self, passages: std::ops::Range<u32>) {
        let flags = self.flags.get_or_insert_with(|| {
            let mut flags = vec![true; self.live.run.passage_count() as usize];
            self.live.deleted.passages.iter().for_each(|passage| flags[passage as usize] = false);
            flags
        });
        for passage in passages {
            self.passages -= usize::from(std::mem::take(&mut flags[passage as usize]));
        }
    }
}
