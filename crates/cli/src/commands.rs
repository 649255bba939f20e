//! The client commands that are one call and a line or two of output.

use anyhow::Result;
use featherdex_api::{Client, v1};

use crate::arguments::{ClientCommand, CreateArguments, LongText};
use crate::output::{counted, print, size};
use crate::settings_flags::AccessFlags;
use crate::{connection, documents, import, info, recovery, reindex, search, status};

pub async fn run(url: &str, access: AccessFlags, command: ClientCommand) -> Result<()> {
    let mut client = connection::connect(url, access).await?;
    match command {
        ClientCommand::Import(arguments) => import::run(client, arguments).await,
        ClientCommand::Search(arguments) => search::run(client, arguments).await,
        ClientCommand::Create(arguments) => create(client, arguments).await,
        ClientCommand::Get { collection, ids, json } => {
            documents::get(client, collection, ids, json).await
        }
        ClientCommand::List { json } => info::list(client, json).await,
        ClientCommand::Info { collection, json } => info::show(client, collection, json).await,
        ClientCommand::Reindex(arguments) => reindex::run(client, arguments).await,
        ClientCommand::Status { json } => status::run(client, json).await,
        ClientCommand::Export { collection, output } => {
            documents::export(client, collection, output).await
        }
        ClientCommand::Verify { collection } => recovery::verify(client, collection).await,
        ClientCommand::Repair { collection, discard_unreadable } => {
            recovery::repair(client, collection, discard_unreadable).await
        }
        ClientCommand::Snapshot { collection, file } => {
            recovery::snapshot(client, collection, &file).await
        }
        ClientCommand::Restore { collection, file } => {
            recovery::restore(client, collection, &file).await
        }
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
