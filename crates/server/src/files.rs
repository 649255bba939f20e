//! AddFile: reads one uploaded file as `featherdex import` would, and adds it in batches.

use std::collections::HashSet;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use featherdex_api::fields_from_json;
use featherdex_api::v1::{AddFileRequest, AddFileResponse};
use featherdex_engine::{Cancel, Document, Engine, EngineError, Result, Written};
use featherdex_ingest::{Item, Options, Place, Source};

use crate::calls::Sink;

/// Each may take a process and much memory, so further files wait their turn.
pub const MOST_AT_ONCE: usize = 4;
const BATCH_DOCUMENTS: usize = 256;
const BATCH_BYTES: usize = 256 * 1024;
const MOST_PROBLEMS: usize = 100;
const MOST_PROBLEM_BYTES: usize = 2000;

struct Upload<'a> {
    engine: &'a Engine,
    cancel: &'a Cancel,
    sink: &'a Sink<AddFileResponse>,
    collection: &'a str,
    batch: Vec<(Place, Document)>,
    batch_bytes: usize,
    totals: AddFileResponse,
    /// The ids that have been read, and those that have gone in.
    ids: HashSet<String>,
    added: HashSet<String>,
}

pub fn add_file(
    engine: &Engine,
    AddFileRequest { collection, file_name, content }: AddFileRequest,
    sink: &Sink<AddFileResponse>,
    cancel: &Cancel,
) -> Result<()> {
    engine.check_writable(&collection)?;
    let version = engine.version(&collection)?;
    let limit = engine.limits().id_bytes;
    if file_name.trim().is_empty() || file_name.len() > limit {
        return Err(EngineError::InvalidArgument(format!(
            "file_name is needed, and may not be over the max_id_bytes limit of {limit}"
        )));
    }
    let spooled =
        tempfile::NamedTempFile::new().and_then(|mut it| it.write_all(&content).map(|()| it));
    let spooled = spooled
        .map_err(|error| EngineError::Internal(format!("cannot keep the upload: {error}")))?;
    let source = Source::copy_of(&file_name, spooled.path(), content.len() as u64, None);
    let source = source.map_err(|_| {
        let known = featherdex_ingest::Format::names().collect::<Vec<_>>().join(", ");
        EngineError::InvalidArgument(format!(
            "the type of {file_name:?} is not known; it reads {known}"
        ))
    })?;
    drop(content);
    let (batch, batch_bytes, ids, added) = Default::default();
    let totals = AddFileResponse { version, ..AddFileResponse::default() };
    let mut upload = Upload {
        engine,
        cancel,
        sink,
        collection: &collection,
        batch,
        batch_bytes,
        totals,
        ids,
        added,
    };
    let (options, mut result) =
        (Options { helper: Some(this_program()?), ..Options::default() }, Ok(()));
    let mut last_remark = None;
    _ = featherdex_ingest::read(&source, &options, |Item { place, document, .. }| {
        match document {
            Ok(document) => result = upload.take(place, document),
            Err(problem) if problem.is_loss() => upload.report(&place, problem),
            Err(problem) => last_remark = Some((place, problem)),
        }
        if result.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    result?;
    // A file that gives nothing must not look like a success.
    let is_empty = upload.ids.is_empty() && upload.totals.problem_count == 0;
    last_remark
        .filter(|_| is_empty)
        .into_iter()
        .for_each(|(place, why)| upload.report(&place, why));
    upload.flush()
}

fn this_program() -> Result<PathBuf> {
    // This one still works after an upgrade has replaced the file.
    let running = Some(PathBuf::from("/proc/self/exe")).filter(|path| path.exists());
    running
        .map_or_else(std::env::current_exe, Ok)
        .map_err(|it| EngineError::Internal(it.to_string()))
}

impl Upload<'_> {
    fn take(&mut self, place: Place, document: featherdex_ingest::Document) -> Result<()> {
        let featherdex_ingest::Document { id, text, metadata } = document;
        if let Err(error) = fields_from_json(metadata.clone()) {
            self.report(&place, error);
            return Ok(self.cancel.check()?);
        }
        if !self.ids.insert(id.clone()) {
            self.report(&place, format!("its id {id:?} came before, and this replaces that row"));
        }
        self.batch_bytes += text.len();
        self.batch.push((place, Document { id, text, metadata }));
        let is_full = self.batch.len() >= BATCH_DOCUMENTS || self.batch_bytes >= BATCH_BYTES;
        if is_full { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        self.batch_bytes = 0;
        // An Add is all or nothing, so after a refusal each document goes alone.
        let all = batch.iter().map(|(_, document)| document.clone()).collect();
        if !batch.is_empty() && self.try_add(all)?.is_some() {
            for (place, document) in batch {
                self.try_add(vec![document])?.into_iter().for_each(|why| self.report(&place, why));
            }
        }
        self.totals.added_documents = self.added.len() as u64;
        self.sink.send(self.totals.clone())
    }

    /// Returns the reason if the documents themselves are refused.
    fn try_add(&mut self, documents: Vec<Document>) -> Result<Option<String>> {
        match self.engine.add(self.collection, documents, self.cancel) {
            Err(EngineError::InvalidArgument(reason)) => return Ok(Some(reason)),
            written => {
                let Written { outcome, version } = written?;
                self.added.extend(outcome);
                self.totals.version = version;
            }
        }
        Ok(None)
    }

    fn report(&mut self, place: &Place, problem: impl std::fmt::Display) {
        self.totals.problem_count += 1;
        if self.totals.problems.len() < MOST_PROBLEMS {
            let mut line = format!("{place}: {problem}");
            if line.contains(" --") {
                line += " (only `featherdex import` takes flags)";
            }
            line.truncate(line.floor_char_boundary(MOST_PROBLEM_BYTES));
            self.totals.problems.push(line);
        }
    }
}
