//! What `import` and `sync` share: one thread reads files while the batch before is embedded.

use std::ops::ControlFlow;

use anyhow::{Context, Result, bail};
use featherdex_api::{Client, fields_from_json, v1};
use featherdex_ingest::{Document, Item, Options, Place, Problem, Source, Sources};
use tokio::sync::mpsc;
use tonic::{Code, Status};

use crate::objects::Objects;
use crate::output::{counted, one_line};
use crate::progress::Progress;

/// A batch is a second or two of work for a small machine: long enough that the
/// pause between batches is under 1%, and short enough to show progress.
const BATCH_DOCUMENTS: usize = 256;
const BATCH_BYTES: usize = 256 * 1024;
/// A table can have thousands of rows without text.
const MOST_REPORTS_PER_FILE: u64 = 20;

/// Each item with its file's place among the sources. Positions count over all files.
pub type Batch = Vec<(usize, Item)>;

pub struct Batches {
    receiver: mpsc::Receiver<Batch>,
    reader: Option<std::thread::JoinHandle<()>>,
}

impl Batches {
    pub fn read(files: Vec<Source>, objects: Objects, options: Options) -> Self {
        let (sender, receiver) = mpsc::channel(1);
        Self {
            receiver,
            reader: Some(std::thread::spawn(move || {
                read_batches(&files, &objects, &options, &sender)
            })),
        }
    }

    pub async fn next(&mut self) -> Result<Option<Batch>> {
        let batch = self.receiver.recv().await;
        match self.reader.take_if(|_| batch.is_none()).map(|reader| reader.join()) {
            Some(Err(_)) => bail!("reading the files failed"),
            _ => Ok(batch),
        }
    }
}

fn read_batches(
    files: &[Source],
    objects: &Objects,
    options: &Options,
    sender: &mpsc::Sender<Batch>,
) {
    let (mut batch, mut batch_bytes, mut earlier_bytes) = (Vec::new(), 0, 0);
    for (at, source) in files.iter().enumerate() {
        let mut take = |mut item: Item| {
            item.position += earlier_bytes;
            batch_bytes += item.document.as_ref().map_or(0, |document| document.text.len());
            batch.push((at, item));
            if batch.len() >= BATCH_DOCUMENTS || batch_bytes >= BATCH_BYTES {
                batch_bytes = 0;
                if sender.blocking_send(std::mem::take(&mut batch)).is_err() {
                    return ControlFlow::Break(());
                }
            }
            ControlFlow::Continue(())
        };
        let flow = match objects.fetch(source) {
            Ok(()) => featherdex_ingest::read(source, options, take),
            Err(error) => {
                let place = Place { path: source.path.clone(), line: None };
                take(Item { place, document: Err(error.into()), position: source.bytes })
            }
        };
        if flow.is_break() {
            return;
        }
        earlier_bytes += source.bytes;
    }
    _ = sender.blocking_send(batch);
}

pub struct Upload {
    pub client: Client,
    pub collection: String,
    pub progress: Progress,
    pub added: u64,
    failed: u64,
    /// The file that was last reported on, and how often.
    reported: (std::path::PathBuf, u64),
}

impl Upload {
    pub fn new(client: Client, collection: String, files: &[Source]) -> Self {
        let progress = Progress::new(files.iter().map(|source| source.bytes).sum());
        Self { client, collection, progress, added: 0, failed: 0, reported: Default::default() }
    }

    pub fn report_sources(&mut self, sources: &Sources) {
        sources.problems.iter().for_each(|(place, problem)| self.report(place, problem));
        if let Some(first) = sources.passed_over.first() {
            let (count, first) =
                (counted(sources.passed_over.len() as u64, "file"), first.to_string_lossy());
            self.progress
                .note(&format!("skipped {count} of other types, such as {}", one_line(&first)));
        }
    }

    /// `None` if there is no such collection.
    pub async fn held(&mut self) -> Result<Option<u64>, Status> {
        match self
            .client
            .get_collection(v1::GetCollectionRequest { name: self.collection.clone() })
            .await
        {
            Err(status) if status.code() == Code::NotFound => Ok(None),
            reply => Ok(Some(
                reply?
                    .into_inner()
                    .collection
                    .and_then(|it| it.stats)
                    .unwrap_or_default()
                    .documents,
            )),
        }
    }

    pub async fn create_if_needed(&mut self) -> Result<()> {
        // Asked first, because a key may allow writing to a collection but not creating one.
        if self.held().await?.is_some() {
            return Ok(());
        }
        let request = v1::CreateCollectionRequest { name: self.collection.clone(), config: None };
        match self.client.create_collection(request).await {
            Err(status) if status.code() != Code::AlreadyExists => Err(status.into()),
            _ => Ok(()),
        }
    }

    /// Says for each document whether it went in. The others are reported.
    pub async fn add(&mut self, documents: Vec<(Place, Document)>) -> Result<Vec<bool>> {
        let (mut went_in, mut converted) = (vec![false; documents.len()], Vec::new());
        for (at, (place, Document { id, text, metadata })) in documents.into_iter().enumerate() {
            match fields_from_json(metadata) {
                Ok(metadata) => converted.push((at, place, v1::Document { id, text, metadata })),
                Err(error) => self.report(&place, &Problem::Other(error.to_string())),
            }
        }
        // An Add is all or nothing, so after a refusal each document goes alone.
        let all = converted.iter().map(|(_, _, document)| document.clone()).collect();
        let is_refused = !converted.is_empty() && self.try_add(all).await?.is_some();
        for (at, place, document) in converted {
            let refusal = if is_refused { self.try_add(vec![document]).await? } else { None };
            went_in[at] = refusal.is_none();
            refusal.into_iter().for_each(|reason| self.report(&place, &Problem::Other(reason)));
        }
        Ok(went_in)
    }

    /// Returns the server's reason if it refuses the documents themselves.
    async fn try_add(&mut self, documents: Vec<v1::Document>) -> Result<Option<String>> {
        match self
            .client
            .add(v1::AddRequest { collection: self.collection.clone(), documents })
            .await
        {
            Ok(reply) => self.added += reply.into_inner().ids.len() as u64,
            Err(status) if matches!(status.code(), Code::InvalidArgument | Code::OutOfRange) => {
                return Ok(Some(status.message().to_owned()));
            }
            Err(status) => {
                let done = counted(self.added, "document");
                return Err(status).context(format!("stopped after {done}; run it again to go on"));
            }
        }
        Ok(None)
    }

    pub fn report(&mut self, place: &Place, problem: &Problem) {
        self.failed += u64::from(problem.is_loss());
        if self.reported.0 != place.path {
            self.reported = (place.path.clone(), 0);
        }
        // Losses are always shown in full, so that each can be mended.
        self.reported.1 += u64::from(!problem.is_loss());
        let line = match problem {
            _ if problem.is_loss() => format!("{place}: not imported: {problem}"),
            _ if self.reported.1 > MOST_REPORTS_PER_FILE => return,
            _ if self.reported.1 == MOST_REPORTS_PER_FILE => {
                format!("{place}: skipped: {problem}. Further such rows are not listed")
            }
            Problem::Blank => format!("{place}: skipped: {problem}"),
            _ => format!("{place}: note: {problem}"),
        };
        self.progress.note(&one_line(&line));
    }

    /// An error if anything was left out, which sets the exit code.
    pub fn verdict(&self) -> Result<()> {
        match self.failed {
            0 => Ok(()),
            1 => bail!("1 file or row was not imported"),
            count => bail!("{count} files or rows were not imported"),
        }
    }
}
