//! The client commands that are one call and a line or two of output.

use std::io::{IsTerminal, Write};

use anyhow::{Result, bail};
use featherdex_api::{Client, fields_to_json, v1};
use serde_json::json;

use crate::arguments::{ClientCommand, CreateArguments, LongText};
use crate::output::{counted, print, printable, size};
use crate::{connection, import, info, reindex, search, status};

pub async fn run(url: &str, command: ClientCommand) -> Result<()> {
    let mut client = connection::connect(url).await?;
    match command {
        ClientCommand::Import(arguments) => import::run(client, arguments).await,
        ClientCommand::Search(arguments) => search::run(client, arguments).await,
        ClientCommand::Create(arguments) => create(client, arguments).await,
        ClientCommand::Get { collection, ids, json } => get(client, collection, ids, json).await,
        ClientCommand::List { json } => info::list(client, json).await,
        ClientCommand::Info { collection, json } => info::show(client, collection, json).await,
        ClientCommand::Reindex(arguments) => reindex::run(client, arguments).await,
        ClientCommand::Status { json } => status::run(client, json).await,
        ClientCommand::Delete { collection, ids } => {
            let reply = client.delete(v1::DeleteRequest { collection, ids, filter: None }).await?;
            Ok(print(format!("Deleted {}.", counted(reply.into_inner().deleted, "document")))?)
        }
        ClientCommand::Compact { collection } => {
            let reply =
                client.compact(v1::CompactRequest { collection: collection.clone() }).await?;
            let stats = reply.into_inner().collection.and_then(|it| it.stats).unwrap_or_default();
            let (documents, on_disk) =
                (counted(stats.documents, "document"), size(stats.disk_bytes));
            Ok(print(format!("Compacted {collection}: {documents}, {on_disk} on disk."))?)
        }
        ClientCommand::Drop { collection } => {
            client.drop_collection(v1::DropCollectionRequest { name: collection.clone() }).await?;
            Ok(print(format!("Dropped {collection}."))?)
        }
    }
}

async fn create(mut client: Client, arguments: CreateArguments) -> Result<()> {
    let long_text = match arguments.long_text {
        LongText::Split => v1::LongText::Split,
        LongText::Truncate => v1::LongText::Truncate,
    };
    let config = v1::CollectionConfig {
        model: arguments.model.unwrap_or_default(),
        long_text: long_text.into(),
        index_budget: arguments.index_budget,
        keyword_index: arguments.keyword_index,
        hub_cache_bytes: arguments.hub_cache_bytes.map_or(0, |size| size.as_u64()),
    };
    let name = arguments.collection;
    client
        .create_collection(v1::CreateCollectionRequest { name: name.clone(), config: Some(config) })
        .await?;
    Ok(print(format!("Created {name}."))?)
}

async fn get(
    mut client: Client,
    collection: String,
    mut ids: Vec<String>,
    json: bool,
) -> Result<()> {
    let documents =
        client.get(v1::GetRequest { collection, ids: ids.clone() }).await?.into_inner().documents;
    let is_alone = ids.len() == 1;
    for v1::Document { id, text, metadata } in documents {
        ids.retain(|wanted| *wanted != id);
        if json {
            print(json!({ "id": id, "text": text, "metadata": fields_to_json(metadata)? }))?;
        } else if std::io::stdout().is_terminal() {
            print(printable(text.trim_end()))?;
        } else if is_alone {
            // Exactly the stored bytes, so that `get > file` gives the file back.
            let mut out = std::io::stdout().lock();
            out.write_all(text.as_bytes()).and_then(|()| out.flush())?;
        } else {
            print(text)?;
        }
    }
    if !ids.is_empty() {
        bail!(
            "no document has the id {}",
            ids.iter().map(|id| format!("{id:?}")).collect::<Vec<_>>().join(" or ")
        );
    }
    Ok(())
}
