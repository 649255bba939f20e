//! The tools that change nothing.

use featherdex_api::{fields_to_json, v1};
use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::CallToolResult;
use rmcp::schemars::{self, JsonSchema};
use rmcp::{tool, tool_router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Object, Tools, filter};
use crate::search;

/// A document may be far longer than a model can read.
const DEFAULT_MAX_BYTES: usize = 50_000;

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
enum Mode {
    Semantic,
    Keyword,
    Hybrid,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Search {
    collection: String,
    /// A question or a description, in plain words.
    query: String,
    /// How many passages to return; 10 by default.
    k: Option<u32>,
    /// Semantic by default. The others need a collection whose keyword_index is true.
    mode: Option<Mode>,
    /// An SQL condition on metadata, such as `year >= 2020 AND lang IN ('en', :other)`.
    filter: Option<String>,
    /// Values for the filter's `:name` parameters.
    parameters: Option<Object>,
    /// The share of the true best passages to find, up to 1; 0.95 by default.
    target_recall: Option<f64>,
    /// The most hits from one document.
    max_per_document: Option<u32>,
    /// Neighbouring passages to give before and after each hit, up to 16.
    context: Option<u32>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Get {
    collection: String,
    ids: Vec<String>,
    /// Where to start in each text, such as a hit's start_byte or an earlier reply's next_byte.
    start_byte: Option<usize>,
    /// The most of each text to return; 50,000 by default.
    max_bytes: Option<usize>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListCollections {
    /// The next_page_token of the page before.
    page_token: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListDocuments {
    collection: String,
    /// An SQL condition on metadata, as in search.
    filter: Option<String>,
    /// Values for the filter's `:name` parameters.
    parameters: Option<Object>,
    /// 100 by default.
    page_size: Option<u32>,
    /// The next_page_token of the page before.
    page_token: Option<String>,
}

#[tool_router(router = reading_tools, vis = "pub(super)")]
impl Tools {
    /// Finds the passages of a collection that best answer a query, with their document's id and metadata.
    #[tool(annotations(open_world_hint = false, read_only_hint = true))]
    async fn search(&self, Parameters(call): Parameters<Search>) -> CallToolResult {
        let mode = match call.mode.unwrap_or(Mode::Semantic) {
            Mode::Semantic => v1::SearchMode::Semantic,
            Mode::Keyword => v1::SearchMode::Keyword,
            Mode::Hybrid => v1::SearchMode::Hybrid,
        };
        self.answer(async |mut client| {
            let request = v1::SearchRequest {
                collection: call.collection,
                input: Some(v1::search_request::Input::Query(call.query)),
                k: call.k,
                mode: mode.into(),
                filter: filter(call.filter, call.parameters)?,
                target_recall: call.target_recall,
                max_per_document: call.max_per_document,
                context: call.context.unwrap_or(0),
                ..v1::SearchRequest::default()
            };
            Ok(json!({"hits": search::as_json(client.search(request).await?.into_inner())?["hits"]}))
        })
        .await
    }

    /// Reads documents by id. A long text comes in parts: next_byte then says where the rest starts.
    #[tool(annotations(open_world_hint = false, read_only_hint = true))]
    async fn get(&self, Parameters(call): Parameters<Get>) -> CallToolResult {
        let Get { collection, ids, start_byte, max_bytes } = call;
        let part = |v1::Document { id, text, metadata }| {
            let start = text.floor_char_boundary(start_byte.unwrap_or(0));
            let end = start.saturating_add(max_bytes.unwrap_or(DEFAULT_MAX_BYTES).max(1));
            let end = text.ceil_char_boundary(end.min(text.len()));
            let (next_byte, metadata) =
                (Some(end).filter(|&end| end < text.len()), fields_to_json(metadata)?);
            Ok(
                json!({"id": id, "text": text[start..end], "next_byte": next_byte, "metadata": metadata}),
            )
        };
        self.answer(async |mut client| {
            let found = client
                .get(v1::GetRequest { collection, ids: ids.clone() })
                .await?
                .into_inner()
                .documents;
            let known: std::collections::HashSet<_> =
                found.iter().map(|it| it.id.clone()).collect();
            let missing: Vec<_> = ids.iter().filter(|&id| !known.contains(id)).collect();
            let documents = found.into_iter().map(part).collect::<anyhow::Result<Vec<Value>>>()?;
            Ok(json!({"documents": documents, "missing_ids": missing}))
        })
        .await
    }

    /// Lists the collections that can be searched.
    #[tool(annotations(open_world_hint = false, read_only_hint = true))]
    async fn list_collections(
        &self,
        Parameters(call): Parameters<ListCollections>,
    ) -> CallToolResult {
        let request = v1::ListCollectionsRequest {
            page_size: 0,
            page_token: call.page_token.unwrap_or_default(),
        };
        let summary = |it: v1::Collection| {
            json!({
                "name": it.name,
                "documents": it.stats.map(|stats| stats.documents),
                "keyword_index": it.config.map(|config| config.keyword_index),
                "error": Some(it.error).filter(|error| !error.is_empty()),
            })
        };
        self.answer(async |mut client| {
            let page = client.list_collections(request).await?.into_inner();
            let collections: Vec<_> = page.collections.into_iter().map(summary).collect();
            Ok(json!({"collections": collections, "next_page_token": page.next_page_token}))
        })
        .await
    }

    /// Lists the ids and metadata of a collection's documents, without their text.
    #[tool(annotations(open_world_hint = false, read_only_hint = true))]
    async fn list_documents(&self, Parameters(call): Parameters<ListDocuments>) -> CallToolResult {
        self.answer(async |mut client| {
            let request = v1::ListDocumentsRequest {
                collection: call.collection,
                page_size: call.page_size.unwrap_or(0),
                page_token: call.page_token.unwrap_or_default(),
                filter: filter(call.filter, call.parameters)?,
                omit_text: true,
            };
            let page = client.list_documents(request).await?.into_inner();
            let head = |it: v1::Document| {
                Ok(json!({"id": it.id, "metadata": fields_to_json(it.metadata)?}))
            };
            let mut documents =
                page.documents.into_iter().map(head).collect::<anyhow::Result<Vec<_>>>()?;
            documents.extend(page.oversized_ids.iter().map(|id| json!({ "id": id })));
            Ok(json!({"documents": documents, "next_page_token": page.next_page_token}))
        })
        .await
    }
}
