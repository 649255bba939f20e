//! The RPCs. Each checks the key, moves to a blocking thread, calls the engine, and converts the answer.

use std::io::BufWriter;
use std::sync::Arc;

use featherdex_api::v1::search_service_server::SearchService;
use featherdex_api::v1::*;
use featherdex_engine::{Cancel, Engine, Listing, Provisional, Result, Written};
use prost::Message;
use tokio::sync::Semaphore;
use tonic::metadata::MetadataValue;
use tonic::{Request, Response, Status, Streaming};

use crate::access::{Grant, Guarded};
use crate::calls::{Calls, Reply, ReplyStream, Sink};
use crate::metrics::Metrics;
use crate::status::status_of;
use crate::{convert, files, streams};

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;
const DEFAULT_CLIENT_LIMIT: usize = 4 << 20;

#[derive(Clone)]
pub struct Service {
    calls: Calls<Engine>,
    logs_queries: bool,
    file_turns: Arc<Semaphore>,
}

/// What a call's work has at hand.
struct Call<'a> {
    engine: &'a Engine,
    cancel: &'a Cancel,
    grant: &'a Grant,
    metrics: &'a Metrics,
    logs_queries: bool,
}

impl Call<'_> {
    fn search(
        &self,
        request: SearchRequest,
        provisional: Option<Provisional>,
    ) -> Result<SearchResponse> {
        let (collection, request) = (request.collection.clone(), convert::search_request(request)?);
        let result =
            self.engine.search_in_steps(&collection, &request, provisional, self.cancel)?;
        if self.logs_queries {
            tracing::info!(collection, query = ?request.query, "searched");
        }
        self.metrics.count_search(&result.stats);
        convert::search_reply(result)
    }
}

fn page_size(asked: u32) -> usize {
    if asked == 0 { DEFAULT_PAGE_SIZE } else { (asked as usize).min(MAX_PAGE_SIZE) }
}

impl Service {
    pub fn new(calls: Calls<Engine>, logs_queries: bool) -> Self {
        Self { calls, logs_queries, file_turns: Arc::new(Semaphore::new(files::MOST_AT_ONCE)) }
    }

    /// Fails unless the caller's key allows the request.
    fn guard<In: Guarded, Out>(
        &self,
        request: &Request<In>,
        work: impl FnOnce(Call, In) -> Result<Out> + Send + 'static,
    ) -> std::result::Result<
        impl FnOnce(&Engine, In, &Cancel) -> std::result::Result<Out, Status> + Send + 'static,
        Status,
    > {
        let grant = request.extensions().get::<Arc<Grant>>().cloned();
        let grant = grant.ok_or_else(|| Status::internal("the call did not pass the gate"))?;
        grant.check(request.get_ref())?;
        let (metrics, logs_queries) = (self.calls.metrics.clone(), self.logs_queries);
        Ok(move |engine: &Engine, request, cancel: &Cancel| {
            let call = Call { engine, cancel, grant: &grant, metrics: &metrics, logs_queries };
            work(call, request).map_err(status_of)
        })
    }

    async fn call<In: Guarded + Send + 'static, Out: Message + 'static>(
        &self,
        request: Request<In>,
        work: impl FnOnce(Call, In) -> Result<Out> + Send + 'static,
    ) -> Reply<Out> {
        let work = self.guard(&request, work)?;
        let mut reply = self.calls.run(request, work).await?;
        // The server cannot know the client's limit, and the client's own error names no way out.
        if reply.get_ref().encoded_len() > DEFAULT_CLIENT_LIMIT {
            let advice = "this reply is over 4 MiB; raise the client's limit, or use GetStream or SearchStream";
            reply.metadata_mut().insert("featherdex-advice", MetadataValue::from_static(advice));
        }
        Ok(reply)
    }

    fn stream<In: Guarded + Send + 'static, Out: Send + 'static>(
        &self,
        request: Request<In>,
        work: impl FnOnce(Call, In, &Sink<Out>) -> Result<()> + Send + 'static,
    ) -> Reply<ReplyStream<Out>> {
        let (sink, stream) = Sink::new();
        let sender = sink.clone();
        let work = self.guard(&request, move |call, request| work(call, request, &sender))?;
        self.calls.run_for_stream(request, work, sink);
        Ok(Response::new(stream))
    }
}

#[tonic::async_trait]
impl SearchService for Service {
    async fn create_collection(
        &self,
        request: Request<CreateCollectionRequest>,
    ) -> Reply<CreateCollectionResponse> {
        self.call(request, |call, request| {
            let config = convert::config(request.config.unwrap_or_default())?;
            let info = call.engine.create_collection(&request.name, &config)?;
            Ok(CreateCollectionResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn get_collection(
        &self,
        request: Request<GetCollectionRequest>,
    ) -> Reply<GetCollectionResponse> {
        self.call(request, |call, request| {
            let info = call.engine.collection_info(&request.name)?;
            Ok(GetCollectionResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn list_collections(
        &self,
        request: Request<ListCollectionsRequest>,
    ) -> Reply<ListCollectionsResponse> {
        self.call(request, |Call { engine, grant, .. }, request| {
            let size = page_size(request.page_size);
            let mut page = engine
                .list_collections(&request.page_token, size + 1, |name| grant.covers(name))?;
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

    async fn update_collection(
        &self,
        request: Request<UpdateCollectionRequest>,
    ) -> Reply<UpdateCollectionResponse> {
        self.call(request, |Call { engine, cancel, .. }, request| {
            let info = match request.keyword_index {
                Some(is_on) => engine.set_keyword_index(&request.name, is_on, cancel)?,
                None => engine.collection_info(&request.name)?,
            };
            Ok(UpdateCollectionResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn drop_collection(
        &self,
        request: Request<DropCollectionRequest>,
    ) -> Reply<DropCollectionResponse> {
        self.call(request, |call, request| {
            call.engine.drop_collection(&request.name).map(|()| DropCollectionResponse {})
        })
        .await
    }

    async fn add(&self, request: Request<AddRequest>) -> Reply<AddResponse> {
        self.call(request, |call, request| {
            let documents = convert::documents(request.documents)?;
            let Written { outcome: ids, version } =
                call.engine.add(&request.collection, documents, call.cancel)?;
            Ok(AddResponse { ids, version })
        })
        .await
    }

    type AddFileStream = ReplyStream<AddFileResponse>;

    async fn add_file(&self, request: Request<AddFileRequest>) -> Reply<Self::AddFileStream> {
        let turn = self.file_turns.clone().acquire_owned().await;
        self.stream(request, move |call, request, sink| {
            let _turn = turn;
            files::add_file(call.engine, request, sink, call.cancel)
        })
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<GetResponse> {
        self.call(request, |call, request| {
            let documents = call.engine.get(&request.collection, &request.ids)?;
            Ok(GetResponse { documents: convert::documents_reply(documents)? })
        })
        .await
    }

    type GetStreamStream = ReplyStream<GetStreamResponse>;

    async fn get_stream(&self, request: Request<GetStreamRequest>) -> Reply<Self::GetStreamStream> {
        self.stream(request, |call, request, sink| {
            let send = |document| streams::send_document(convert::document_reply(document)?, sink);
            call.engine.get_each(&request.collection, &request.ids, send)
        })
    }

    async fn list_documents(
        &self,
        request: Request<ListDocumentsRequest>,
    ) -> Reply<ListDocumentsResponse> {
        self.call(request, |Call { engine, cancel, .. }, request| {
            let listing = Listing {
                after: request.page_token,
                count: page_size(request.page_size),
                filter: convert::filter(request.filter)?,
                omit_text: request.omit_text,
            };
            let page = engine.list_documents(&request.collection, &listing, cancel)?;
            Ok(ListDocumentsResponse {
                documents: convert::documents_reply(page.documents)?,
                text_digests: page.text_digests.into_iter().map(Vec::from).collect(),
                oversized_ids: page.oversized_ids,
                next_page_token: page.next_after.unwrap_or_default(),
            })
        })
        .await
    }

    async fn delete(&self, request: Request<DeleteRequest>) -> Reply<DeleteResponse> {
        self.call(request, |call, DeleteRequest { collection, ids, filter }| {
            let Written { outcome: deleted, version } =
                call.engine.delete(&collection, convert::target(ids, filter)?, call.cancel)?;
            Ok(DeleteResponse { deleted, version })
        })
        .await
    }

    async fn update_metadata(
        &self,
        request: Request<UpdateMetadataRequest>,
    ) -> Reply<UpdateMetadataResponse> {
        self.call(request, |Call { engine, cancel, .. }, request| {
            let (collection, (target, change)) =
                (request.collection.clone(), convert::metadata_update(request)?);
            let Written { outcome: updated, version } =
                engine.update_metadata(&collection, target, &change, cancel)?;
            Ok(UpdateMetadataResponse { updated, version })
        })
        .await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        self.call(request, |Call { engine, cancel, .. }, request| {
            let filter = convert::filter(request.filter)?;
            Ok(CountResponse {
                documents: engine.count(&request.collection, filter.as_ref(), cancel)?,
            })
        })
        .await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        self.call(request, |call, request| call.search(request, None)).await
    }

    type SearchStreamStream = ReplyStream<SearchStreamResponse>;

    async fn search_stream(
        &self,
        request: Request<SearchStreamRequest>,
    ) -> Reply<Self::SearchStreamStream> {
        let wants_provisional = !request.get_ref().skip_provisional;
        let request = request.map(|request| request.search.unwrap_or_default());
        self.stream(request, move |call, request, sink| {
            let mut send = |hits| {
                streams::send_hits(
                    SearchResponse { hits: convert::hits_reply(hits)?, stats: None },
                    sink,
                )
            };
            streams::send_hits(call.search(request, wants_provisional.then_some(&mut send))?, sink)
        })
    }

    async fn compact(&self, request: Request<CompactRequest>) -> Reply<CompactResponse> {
        self.call(request, |call, request| {
            let info = call.engine.compact(&request.collection, call.cancel)?;
            Ok(CompactResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn reindex(&self, request: Request<ReindexRequest>) -> Reply<ReindexResponse> {
        self.call(request, |call, request| {
            let info = call.engine.reindex(&request.collection, &request.model, call.cancel)?;
            Ok(ReindexResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn verify(&self, request: Request<VerifyRequest>) -> Reply<VerifyResponse> {
        self.call(request, |call, request| {
            let verdict = call.engine.verify(&request.collection, call.cancel)?;
            let featherdex_engine::Verdict { problems, files, bytes, documents } = verdict;
            Ok(VerifyResponse { problems: problems.into_iter().collect(), files, bytes, documents })
        })
        .await
    }

    async fn repair(&self, request: Request<RepairRequest>) -> Reply<RepairResponse> {
        self.call(request, |Call { engine, cancel, .. }, request| {
            let repair = engine.repair(&request.collection, request.discard_unreadable, cancel)?;
            let collection = Some(convert::collection_reply(repair.info));
            Ok(RepairResponse {
                problems: repair.problems,
                lost_documents: repair.lost_documents,
                collection,
            })
        })
        .await
    }

    type SnapshotStream = ReplyStream<SnapshotResponse>;

    async fn snapshot(&self, request: Request<SnapshotRequest>) -> Reply<Self::SnapshotStream> {
        self.stream(request, |call, request, sink| {
            let writer =
                BufWriter::with_capacity(streams::PIECE_BYTES, streams::SnapshotWriter(sink));
            call.engine.snapshot(&request.collection, writer, call.cancel)
        })
    }

    async fn restore(&self, request: Request<Streaming<RestoreRequest>>) -> Reply<RestoreResponse> {
        let (metadata, extensions, mut rest) = request.into_parts();
        let first = streams::next_piece(&mut rest).await?.unwrap_or_default();
        let runtime = tokio::runtime::Handle::current();
        self.call(Request::from_parts(metadata, extensions, first), |call, first| {
            let reader = streams::RestoreReader { unread: first.data.into(), rest, runtime };
            let info = call.engine.restore(&first.collection, reader, call.cancel)?;
            Ok(RestoreResponse { collection: Some(convert::collection_reply(info)) })
        })
        .await
    }

    async fn get_server(&self, request: Request<GetServerRequest>) -> Reply<GetServerResponse> {
        self.call(request, |call, _| {
            let reply = convert::server_reply(call.engine.models());
            // The workers' counts tell of other collections' traffic.
            Ok(match call.grant.covers_all() {
                true => reply,
                false => GetServerResponse { workers: Vec::new(), queue: None, ..reply },
            })
        })
        .await
    }
}
