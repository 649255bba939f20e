//! The client commands that are one call and a line or two of output.

use anyhow::Result;
use featherdex_api::{Client, fields_from_json, v1};

use crate::arguments::{
    ClientCommand, CreateArguments, LongText, TargetArguments, UpdateArguments,
};
use crate::output::{counted, print, size};
use crate::settings_flags::AccessFlags;
use crate::{connection, documents, import, info, recovery, reindex, search, status, sync};

pub async fn run(url: &str, access: AccessFlags, command: ClientCommand) -> Result<()> {
    let mut client = connection::connect(url, access).await?;
    match command {
        ClientCommand::Import(arguments) => import::run(client, arguments).await,
        ClientCommand::Sync(arguments) => sync::run(client, arguments).await,
        ClientCommand::Search(arguments) => search::run(client, *arguments).await,
        ClientCommand::Create(arguments) => create(client, arguments).await,
        ClientCommand::Get { collection, ids, json } => {
            documents::get(client, collection, ids, json).await
        }
        ClientCommand::List { json } => info::list(client, json).await,
        ClientCommand::Info { collection, json } => info::show(client, collection, json).await,
        ClientCommand::Reindex(arguments) => reindex::run(client, arguments).await,
        ClientCommand::Status { json } => status::run(client, json).await,
        ClientCommand::Export { collection, output, filter } => {
            documents::export(client, collection, filter.message()?, output).await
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
        ClientCommand::Configure { collection, keyword_index } => {
            let request = v1::UpdateCollectionRequest {
                name: collection.clone(),
                keyword_index: Some(keyword_index),
            };
            client.update_collection(request).await?;
            Ok(print(format!(
                "{collection} has {} keyword index.",
                if keyword_index { "a" } else { "no" }
            ))?)
        }
        ClientCommand::Count { collection, filter } => {
            let reply =
                client.count(v1::CountRequest { collection, filter: filter.message()? }).await?;
            Ok(print(reply.into_inner().documents)?)
        }
        ClientCommand::Update(arguments) => update(client, arguments).await,
        ClientCommand::Delete(TargetArguments { collection, ids, filter }) => {
            let reply = client
                .delete(v1::DeleteRequest { collection, ids, filter: filter.message()? })
                .await?;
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

async fn update(mut client: Client, arguments: UpdateArguments) -> Result<()> {
    let UpdateArguments {
        target: TargetArguments { collection, ids, filter },
        set,
        remove,
        replace,
    } = arguments;
    let (filter, set) = (filter.message()?, fields_from_json(set.into_iter().collect())?);
    let reply = client
        .update_metadata(v1::UpdateMetadataRequest {
            collection,
            ids,
            filter,
            replace,
            remove,
            set,
        })
        .await?;
    Ok(print(format!("Updated {}.", counted(reply.into_inner().updated, "document")))?)
}
