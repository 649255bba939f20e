//! `featherdex import`: one thread reads files while the batch before is embedded.

use std::ops::ControlFlow;

use anyhow::{Context, Result, bail};
use featherdex_api::{Client, fields_from_json, v1};
use featherdex_ingest::{Encoding, Item, Place, Problem, Source, find_sources};
use tokio::sync::mpsc;
use tonic::{Code, Status};

use crate::arguments::{Format, ImportArguments};
use crate::output::{counted, one_line, print};
use crate::progress::Progress;

/// A batch is a second or two of work for a small machine: long enough that the
/// pause between batches is under 1%, and short enough to show progress.
const BATCH_DOCUMENTS: usize = 256;
const BATCH_BYTES: usize = 256 * 1024;

pub async fn run(client: Client, arguments: ImportArguments) -> Result<()> {
    let format = arguments.format.map(|format| match format {
        Format::Text => featherdex_ingest::Format::Text,
        Format::Jsonl => featherdex_ingest::Format::JsonLines,
    });
    let sources =
        tokio::task::spawn_blocking(move || find_sources(&arguments.paths, format)).await?;
    let progress = Progress::new(sources.files.iter().map(|source| source.bytes).sum());
    let mut import =
        Import { client, collection: arguments.collection, progress, added: 0, failed: 0 };
    sources.problems.iter().for_each(|(place, problem)| import.report(place, problem));
    if let Some(first) = sources.passed_over.first() {
        let (count, first) =
            (counted(sources.passed_over.len() as u64, "file"), first.to_string_lossy());
        import
            .progress
            .note(&format!("skipped {count} of other types, such as {}", one_line(&first)));
    }
    if sources.files.is_empty() {
        bail!("found nothing to import; it reads .txt, .md and .jsonl files, and gzip of these");
    }
    import.create_if_needed().await?;

    let (sender, mut batches) = mpsc::channel(1);
    let reader =
        std::thread::spawn(move || read_batches(&sources.files, arguments.encoding, &sender));
    while let Some(batch) = batches.recv().await {
        let result = import.add_batch(batch).await;
        result.with_context(|| format!("stopped after {}", counted(import.added, "document")))?;
    }
    if reader.join().is_err() {
        bail!("reading failed after {}", counted(import.added, "document"));
    }
    import.finish().await
}

/// Positions in the items count over all files.
fn read_batches(
    files: &[Source],
    encoding: Option<&'static Encoding>,
    sender: &mpsc::Sender<Vec<Item>>,
) {
    let (mut batch, mut batch_bytes, mut earlier_bytes) = (Vec::new(), 0, 0);
    for source in files {
        let flow = featherdex_ingest::read(source, encoding, |mut item| {
            item.position += earlier_bytes;
            batch_bytes += item.document.as_ref().map_or(0, |document| document.text.len());
            batch.push(item);
            if batch.len() >= BATCH_DOCUMENTS || batch_bytes >= BATCH_BYTES {
                batch_bytes = 0;
                if sender.blocking_send(std::mem::take(&mut batch)).is_err() {
                    return ControlFlow::Break(());
                }
            }
            ControlFlow::Continue(())
        });
        if flow.is_break() {
            return;
        }
        earlier_bytes += source.bytes;
    }
    _ = sender.blocking_send(batch);
}

struct Import {
    client: Client,
    collection: String,
    progress: Progress,
    added: u64,
    failed: u64,
}

impl Import {
    async fn create_if_needed(&mut self) -> Result<()> {
        // Asked first, because a key may allow writing to a collection but not creating one.
        match self
            .client
            .get_collection(v1::GetCollectionRequest { name: self.collection.clone() })
            .await
        {
            Err(status) if status.code() == Code::NotFound => {}
            found => return Ok(found.map(drop)?),
        }
        let request = v1::CreateCollectionRequest { name: self.collection.clone(), config: None };
        match self.client.create_collection(request).await {
            Err(status) if status.code() != Code::AlreadyExists => Err(status.into()),
            _ => Ok(()),
        }
    }

    async fn add_batch(&mut self, batch: Vec<Item>) -> Result<(), Status> {
        let Some(position) = batch.last().map(|item| item.position) else { return Ok(()) };
        let (mut places, mut documents) = (Vec::new(), Vec::new());
        for Item { place, document, .. } in batch {
            let converted = document.and_then(|document| {
                let metadata = fields_from_json(document.metadata)
                    .map_err(|e| Problem::BadRow(e.to_string()))?;
                Ok(v1::Document { id: document.id, text: document.text, metadata })
            });
            match converted {
                Ok(document) => {
                    places.push(place);
                    documents.push(document);
                }
                Err(problem) => self.report(&place, &problem),
            }
        }
        // An Add is all or nothing, so after a refusal each document goes alone.
        if self.add(documents.clone()).await?.is_some() {
            for (place, document) in places.iter().zip(documents) {
                if let Some(refusal) = self.add(vec![document]).await? {
                    self.report(place, &Problem::BadRow(refusal));
                }
            }
        }
        self.progress.update(position, self.added);
        Ok(())
    }

    /// Returns the server's reason if it refuses the documents themselves.
    async fn add(&mut self, documents: Vec<v1::Document>) -> Result<Option<String>, Status> {
        match self
            .client
            .add(v1::AddRequest { collection: self.collection.clone(), documents })
            .await
        {
            Ok(reply) => self.added += reply.into_inner().ids.len() as u64,
            Err(status) if is_about_documents(&status) => {
                return Ok(Some(status.message().to_owned()));
            }
            Err(status) => return Err(status),
        }
        Ok(None)
    }

    fn report(&mut self, place: &Place, problem: &Problem) {
        let is_loss = !matches!(problem, Problem::Blank);
        self.failed += u64::from(is_loss);
        let verdict = if is_loss { "not imported" } else { "skipped" };
        self.progress.note(&one_line(&format!("{place}: {verdict}: {problem}")));
    }

    async fn finish(mut self) -> Result<()> {
        self.progress.clear();
        let reply = self
            .client
            .get_collection(v1::GetCollectionRequest { name: self.collection.clone() })
            .await?;
        let held =
            reply.into_inner().collection.and_then(|it| it.stats).unwrap_or_default().documents;
        print(format!(
            "Imported {} in {:.1} s ({:.0}/s). {} now holds {}.",
            counted(self.added, "document"),
            self.progress.elapsed().as_secs_f64(),
            self.progress.rate(self.added),
            self.collection,
            counted(held, "document"),
        ))?;
        match self.failed {
            0 => Ok(()),
            1 => bail!("1 file or row was not imported"),
            count => bail!("{count} files or rows were not imported"),
        }
    }
}

fn is_about_documents(status: &Status) -> bool {
    matches!(status.code(), Code::InvalidArgument | Code::OutOfRange)
}
