//! The tools that only `--allow-writes` offers.

use featherdex_api::v1;
use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::CallToolResult;
use rmcp::schemars::{self, JsonSchema};
use rmcp::{tool, tool_router};
use serde::Deserialize;
use serde_json::json;

use super::{Object, Tools, fields};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateCollection {
    /// ASCII letters, digits, `_`, `-` and `.`.
    name: String,
    /// Whether it also takes keyword and hybrid searches.
    keyword_index: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
struct Document {
    /// Made up if it is left out. A document that has this id already is replaced.
    id: Option<String>,
    text: String,
    metadata: Option<Object>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Add {
    collection: String,
    documents: Vec<Document>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Delete {
    collection: String,
    ids: Vec<String>,
}

#[tool_router(router = writing_tools, vis = "pub(super)")]
impl Tools {
    /// Creates an empty collection.
    #[tool(annotations(open_world_hint = false, read_only_hint = false, destructive_hint = false))]
    async fn create_collection(
        &self,
        Parameters(call): Parameters<CreateCollection>,
    ) -> CallToolResult {
        let keyword_index = call.keyword_index.unwrap_or(false);
        let config =
            Some(v1::CollectionConfig { keyword_index, ..v1::CollectionConfig::default() });
        self.answer(async |mut client| {
            client
                .create_collection(v1::CreateCollectionRequest { name: call.name.clone(), config })
                .await?;
            Ok(json!({"name": call.name}))
        })
        .await
    }

    /// Adds documents to a collection, all or none, and returns their ids.
    #[tool(annotations(open_world_hint = false, read_only_hint = false, destructive_hint = true))]
    async fn add(
        &self,
        Parameters(Add { collection, documents }): Parameters<Add>,
    ) -> CallToolResult {
        let document = |Document { id, text, metadata }| {
            let metadata = fields(metadata)?;
            Ok(v1::Document { id: id.unwrap_or_default(), text, metadata })
        };
        self.answer(async |mut client| {
            let documents = documents.into_iter().map(document).collect::<anyhow::Result<_>>()?;
            Ok(json!({"ids": client.add(v1::AddRequest { collection, documents }).await?.into_inner().ids}))
        })
        .await
    }

    /// Deletes documents by id, for good.
    #[tool(annotations(
        open_world_hint = false,
        read_only_hint = false,
        destructive_hint = true,
        idempotent_hint = true
    ))]
    async fn delete(
        &self,
        Parameters(Delete { collection, ids }): Parameters<Delete>,
    ) -> CallToolResult {
        self.answer(async |mut client| {
            let reply = client.delete(v1::DeleteRequest { collection, ids, filter: None }).await?;
            Ok(json!({"deleted": reply.into_inner().deleted}))
        })
        .await
    }
}
