//! Applies a filter to a snapshot, through columns of the fields that filters have read.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use featherdex_encoder::Cancel;
use featherdex_filter::{Filter, Parameters};

use crate::collection::Shared;
use crate::columns::{ColumnCache, Part, read_cell};
use crate::run::Run;
use crate::snapshot::LiveRun;
use crate::{EngineError, Limits, Result, validate};

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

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

/// For each of a run's documents, whether it matched as it was written.
fn matches(filter: &Filter, run: &Run, cache: &ColumnCache, cancel: &Cancel) -> Result<Vec<bool>> {
    let test = |part: &Part| -> Result<Vec<bool>> {
        cancel.check()?;
        let (columns, mut row) = (cache.columns(run, filter.fields(), part)?, Vec::new());
        let outcomes = (0..part.documents.len()).map(|nth| {
            row.clear();
            row.extend(columns.iter().map(|column| column.cell(nth)));
            filter.matches(&row)
        });
        Ok(outcomes.collect())
    };
    let (parts, next) = (cache.parts(run, filter.fields())?, AtomicUsize::new(0));
    let work = || -> Result<Vec<(u32, Vec<bool>)>> {
        let taken = std::iter::from_fn(|| parts.get(next.fetch_add(1, Ordering::Relaxed)));
        taken.map(|part| Ok((part.documents.start, test(part)?))).collect()
    };
    // Not on rayon's pool, where a search would wait behind a build.
    let mut tested = std::thread::scope(|scope| {
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers: Vec<_> = (1..CORES.min(parts.len().div_ceil(2))).filter_map(spawn).collect();
        let mut tested = work()?;
        for helper in helpers {
            tested.extend(helper.join().unwrap_or_else(|it| std::panic::resume_unwind(it))?);
        }
        Ok::<_, EngineError>(tested)
    })?;
    tested.sort_unstable_by_key(|&(first, _)| first);
    Ok(tested.into_iter().flat_map(|(_, outcomes)| outcomes).collect())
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
        let (mut flags, mut reader) =
            (matches(filter, &live.run, &shared.columns, cancel)?, live.reader());
        for &document in live.updated.keys() {
            cancel.check()?;
            let cells = filter.fields().iter().map(|it| read_cell(it, &mut reader, document));
            let cells = cells.collect::<Result<Vec<_>>>()?;
            flags[document as usize] = filter.matches(&cells.iter().collect::<Vec<_>>());
        }
        if live.run.passage_count() != live.run.document_count() {
            let documents = live.run.documents().zip(flags);
            flags =
                documents.flat_map(|((_, passages), flag)| passages.map(move |_| flag)).collect();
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
