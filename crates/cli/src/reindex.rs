//! `featherdex reindex`: starts the move to another model, and follows it.

use std::time::Duration;

use anyhow::{Result, bail};
use featherdex_api::{Client, v1};

use crate::arguments::ReindexArguments;
use crate::output::{print, printable, size};
use crate::progress::Progress;

const ASK_EVERY: Duration = Duration::from_millis(200);

pub async fn run(mut client: Client, arguments: ReindexArguments) -> Result<()> {
    let ReindexArguments { collection: name, model, no_wait } = arguments;
    let request = v1::ReindexRequest { collection: name.clone(), model: model.clone() };
    let mut collection = client.reindex(request).await?.into_inner().collection.unwrap_or_default();
    let mut progress =
        Progress::new(collection.reindex.as_ref().map_or(0, |it| it.total_text_bytes));
    while let Some(reindex) = collection.reindex.take().filter(|it| it.model == model) {
        if !reindex.error.is_empty() {
            bail!("the reindex failed, and {name} is as it was: {}", reindex.error);
        }
        if no_wait {
            return Ok(print(format!(
                "Reindexing {name}. `featherdex info {name}` shows how far."
            ))?);
        }
        progress
            .show(reindex.done_text_bytes, &format!("{} of text", size(reindex.done_text_bytes)));
        tokio::time::sleep(ASK_EVERY).await;
        let reply = client.get_collection(v1::GetCollectionRequest { name: name.clone() }).await?;
        collection = reply.into_inner().collection.unwrap_or_default();
    }
    progress.clear();
    if collection.config.unwrap_or_default().model != model {
        bail!("the reindex of {name} was stopped, by another one or by a restart of the server");
    }
    Ok(print(format!("{name} now uses {}.", printable(&model)))?)
}
