//! `featherdex verify`, `repair`, `snapshot` and `restore`.

use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use featherdex_api::{Client, v1};
use tokio_stream::wrappers::ReceiverStream;

use crate::output::{WholeFile, counted, one_line, print, size};

/// Well under any sensible max_request_bytes.
const PIECE_BYTES: u64 = 64 * 1024;

pub async fn verify(mut client: Client, collection: String) -> Result<()> {
    let verdict =
        client.verify(v1::VerifyRequest { collection: collection.clone() }).await?.into_inner();
    verdict.problems.iter().try_for_each(|problem| print(one_line(problem)))?;
    if !verdict.problems.is_empty() {
        let problems = counted(verdict.problems.len() as u64, "problem");
        bail!(
            "{collection} has {problems}; `featherdex repair {collection}` rebuilds a damaged index"
        );
    }
    let (files, documents) =
        (counted(verdict.files, "file"), counted(verdict.documents, "document"));
    Ok(print(format!("{collection} is sound: {documents} in {files}, {}.", size(verdict.bytes)))?)
}

pub async fn repair(
    mut client: Client,
    collection: String,
    discard_unreadable: bool,
) -> Result<()> {
    let request = v1::RepairRequest { collection: collection.clone(), discard_unreadable };
    let repair = client.repair(request).await?.into_inner();
    repair.problems.iter().try_for_each(|problem| print(one_line(problem)))?;
    let held = counted(
        repair.collection.and_then(|it| it.stats).unwrap_or_default().documents,
        "document",
    );
    Ok(print(match (repair.problems.len(), repair.lost_documents) {
        (0, 0) => format!("{collection} is sound, with {held}."),
        (_, 0) => format!("Repaired {collection}. It has all of its {held}."),
        (_, lost) => format!(
            "Repaired {collection}. It keeps {held} and lost {lost}, which the server's log lists."
        ),
    })?)
}

pub async fn snapshot(mut client: Client, collection: String, path: &Path) -> Result<()> {
    let (mut file, mut bytes) = (WholeFile::create(path)?, 0);
    let mut pieces =
        client.snapshot(v1::SnapshotRequest { collection: collection.clone() }).await?.into_inner();
    while let Some(piece) = pieces.message().await? {
        file.writer
            .write_all(&piece.data)
            .with_context(|| format!("cannot write {}", path.display()))?;
        bytes += piece.data.len() as u64;
    }
    file.finish()?;
    Ok(print(one_line(&format!("Saved {collection} to {}, {}.", path.display(), size(bytes))))?)
}

pub async fn restore(mut client: Client, collection: String, path: &Path) -> Result<()> {
    let unreadable = || format!("cannot read {}", path.display());
    let mut file = std::fs::File::open(path).with_context(unreadable)?;
    let ((sender, pieces), name) = (tokio::sync::mpsc::channel(4), collection.clone());
    let reader = tokio::task::spawn_blocking(move || -> std::io::Result<()> {
        loop {
            let mut data = Vec::new();
            let count = Read::by_ref(&mut file).take(PIECE_BYTES).read_to_end(&mut data)?;
            let sent = sender.blocking_send(v1::RestoreRequest { collection: name.clone(), data });
            if count == 0 || sent.is_err() {
                return Ok(());
            }
        }
    });
    let reply = client.restore(ReceiverStream::new(pieces)).await;
    // A failed read looks like a short snapshot to the server, so its own error comes first.
    if reader.is_finished() {
        reader.await?.with_context(unreadable)?;
    }
    let stats = reply?.into_inner().collection.and_then(|it| it.stats).unwrap_or_default();
    Ok(print(format!("Restored {collection} with {}.", counted(stats.documents, "document")))?)
}
