//! The RPCs. Each moves to a blocking thread, calls the engine, and converts the answer.

use featherdex_api::v1::search_service_server::SearchService;
use featherdex_api::v1::*;
use featherdex_engine::{Cancel, Engine};
use tonic::Request;

use crate::calls::{Calls, Reply};
use crate::convert;
use crate::status::status_of;

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;

pub struct Service {
    pub calls: Calls<Engine>,
}

impl Service {
    async fn call<In: Send + 'static, Out: Send + 'static>(
        &self,
        request: Request<In>,
        work: fn(&Engine, In, &Cancel) -> featherdex_engine::Result<Out>,
    ) -> Reply<Out> {
        let work = move |engine: &Engine, request, cancel: &Cancel| {
            work(engine, request, cancel).map_err(status_of)
        };
        self.calls.run(request, work).await
    }
}

#[tonic::async_trait]
impl SearchService for Service {
    async fn create_collection(
        &self,
        request: Request<CreateCollectionRequest>,
    ) -> Reply<CreateCollectionResponse> {
        self.call(request, |engine, request, _| {
            let config = convert::config(request.config.unwrap_or_default())?;
            let info = engine.create_collection(&request.name, &config)?;
            Ok(CreateCollectionResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn get_collection(
        &self,
        request: Request<GetCollectionRequest>,
    ) -> Reply<GetCollectionResponse> {
        self.call(request, |engine, request, _| {
            let info = engine.collection_info(&request.name)?;
            Ok(GetCollectionResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn list_collections(
        &self,
        request: Request<ListCollectionsRequest>,
    ) -> Reply<ListCollectionsResponse> {
        self.call(request, |engine, request, _| {
            let size = match request.page_size as usize {
                0 => DEFAULT_PAGE_SIZE,
                size => size.min(MAX_PAGE_SIZE),
            };
            let mut page = engine.list_collections(&request.page_token, size + 1);
            let next_page_token =
                if page.len() > size { page[size - 1].0.clone() } else { String::new() };
            page.truncate(size);
            let collections = page.into_iter().map(|(name, info)| match info {
                Ok(info) => convert::collection_reply(info),
                Err(error) => {
                    Collection { name, error: error.to_string(), ..Collection::default() }
                }
            });
            Ok(ListCollectionsResponse { collections: collections.collect(), next_page_token })
        })
        .await
    }

    async fn drop_collection(
        &self,
        request: Request<DropCollectionRequest>,
    ) -> Reply<DropCollectionResponse> {
        self.call(request, |engine, request, _| {
            engine.drop_collection(&request.name).map(|()| DropCollectionResponse {})
        })
        .await
    }

    async fn add(&self, request: Request<AddRequest>) -> Reply<AddResponse> {
        self.call(request, |engine, request, cancel| {
            let documents = convert::documents(request.documents)?;
            Ok(AddResponse { ids: engine.add(&request.collection, documents, cancel)? })
        })
        .await
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<GetResponse> {
        self.call(request, |engine, request, _| {
            let documents = engine.get(&request.collection, &request.ids)?.into_iter();
            Ok(GetResponse {
                documents: documents.map(convert::document_reply).collect::<Result<_, _>>()?,
            })
        })
        .await
    }

    async fn delete(&self, request: Request<DeleteRequest>) -> Reply<DeleteResponse> {
        self.call(request, |engine, request, _| {
            let collection = request.collection.clone();
            Ok(DeleteResponse {
                deleted: engine.delete(&collection, convert::delete_ids(request)?)?,
            })
        })
        .await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        self.call(request, |engine, request, cancel| {
            let collection = request.collection.clone();
            convert::search_reply(engine.search(
                &collection,
                &convert::search_request(request)?,
                cancel,
            )?)
        })
        .await
    }

    async fn compact(&self, request: Request<CompactRequest>) -> Reply<CompactResponse> {
        self.call(request, |engine, request, cancel| {
            let info = engine.compact(&request.collection, cancel)?;
            Ok(CompactResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn reindex(&self, request: Request<ReindexRequest>) -> Reply<ReindexResponse> {
        self.call(request, |engine, request, cancel| {
            let info = engine.reindex(&request.collection, &request.model, cancel)?;
            Ok(ReindexResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn get_server(&self, request: Request<GetServerRequest>) -> Reply<GetServerResponse> {
        self.call(request, |engine, _, _| Ok(convert::server_reply(engine.models()))).await
    }
}
