//! `featherdex import`.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use anyhow::{Result, bail};
use featherdex_api::Client;
use featherdex_ingest::{Format, Item, Problem};

use crate::file_flags::ImportArguments;
use crate::objects::Objects;
use crate::output::{counted, print};
use crate::upload::{Batches, Upload};

/// Repeated ids are looked for among this many, so that memory stays bounded.
const MOST_IDS_REMEMBERED: usize = 3_000_000;

pub async fn run(client: Client, arguments: ImportArguments) -> Result<()> {
    let ImportArguments { collection, paths, format, reading } = arguments;
    let (objects, sources) =
        tokio::task::spawn_blocking(move || Objects::find(paths, format)).await??;
    let mut upload = Upload::new(client, collection, &sources.files);
    upload.report_sources(&sources);
    if sources.files.is_empty() {
        bail!(
            "found nothing to import; it reads {}",
            Format::names().collect::<Vec<_>>().join(", ")
        );
    }
    upload.create_if_needed().await?;

    let (mut batches, hasher, mut ids) = (
        Batches::read(sources.files, objects, reading.options()?),
        RandomState::new(),
        HashSet::new(),
    );
    let mut repeats = 0;
    while let Some(batch) = batches.next().await? {
        let (position, mut documents) = (batch.last().map(|(_, item)| item.position), Vec::new());
        for (_, Item { place, document, .. }) in batch {
            match document {
                Err(problem) => upload.report(&place, &problem),
                Ok(document) => {
                    let hash = hasher.hash_one(&document.id);
                    if if ids.len() < MOST_IDS_REMEMBERED {
                        !ids.insert(hash)
                    } else {
                        ids.contains(&hash)
                    } {
                        repeats += 1;
                        let notice = format!(
                            "its id {:?} came before, and this replaces that row; see --id-column",
                            document.id
                        );
                        upload.report(&place, &Problem::Notice(notice));
                    }
                    documents.push((place, document));
                }
            }
        }
        upload.add(documents).await?;
        position.into_iter().for_each(|position| upload.progress.update(position, upload.added));
    }
    upload.progress.clear();
    let held = counted(upload.held().await?.unwrap_or(0), "document");
    let repeats = if repeats > 0 {
        format!(" {} had an id that came before.", counted(repeats, "row"))
    } else {
        String::new()
    };
    print(format!(
        "Imported {} in {:.1} s ({:.0}/s).{repeats} {} now holds {held}.",
        counted(upload.added, "document"),
        upload.progress.elapsed().as_secs_f64(),
        upload.progress.rate(upload.added),
        upload.collection,
    ))?;
    upload.verdict()
}
