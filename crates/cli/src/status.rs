//! `featherdex status`: the server's models and workers.

use anyhow::Result;
use featherdex_api::{Client, v1};

use crate::output::{counted, one_line, print};

pub async fn run(mut client: Client, json: bool) -> Result<()> {
    let server = client.get_server(v1::GetServerRequest {}).await?.into_inner();
    if json {
        return Ok(print(serde_json::to_string(&server)?)?);
    }
    print(format!("Featherdex {}\n", one_line(&server.version)))?;
    for model in &server.models {
        let state = match model {
            _ if !model.error.is_empty() => format!("cannot be loaded: {}", model.error),
            _ if !model.loaded => "not loaded".to_owned(),
            _ if model.weights.is_empty() => "loaded, waiting for a worker".to_owned(),
            _ => format!("loaded with {} weights", model.weights),
        };
        let default = if model.is_default { " (default)" } else { "" };
        print(one_line(&format!("model   {}{default}: {state}", model.name)))?;
    }
    for worker in &server.workers {
        let load = match worker.slots {
            0 => "not in use".to_owned(),
            slots => format!("{} of {slots} busy", worker.running),
        };
        let (texts, failed) = (counted(worker.texts, "text"), worker.failed_batches);
        let work = format!("{texts} in {} batches, {failed} failed", worker.batches);
        print(one_line(&format!("worker  {}: {load}; {work}", worker.name)))?;
    }
    let v1::QueueStats { search_texts, write_texts, upkeep_texts, .. } =
        server.queue.unwrap_or_default();
    Ok(print(format!(
        "waiting {search_texts} texts for searches, {write_texts} for writes, {upkeep_texts} for upkeep"
    ))?)
}
