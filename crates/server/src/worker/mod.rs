//! `featherdex worker`: an encoder pool behind gRPC, with no collections.

pub mod messages;

use std::sync::Arc;

use featherdex_api::v1::worker_service_server::{SERVICE_NAME, WorkerService, WorkerServiceServer};
use featherdex_api::v1::{DescribeRequest, DescribeResponse, EmbedRequest, EmbedResponse, Vector};
use featherdex_encoder::{BatchShape, Cancel, EmbedError, Encoder, Models};
use featherdex_engine::EngineError;
use tonic::service::Routes;
use tonic::{Request, Status};

use crate::Settings;
use crate::calls::{Calls, Reply};
use crate::host::{Host, ServeError};
use crate::status::status_of;

const DEFAULT_ADDRESS: &str = "127.0.0.1:7434";

/// Blocks until SIGINT or SIGTERM, then lets the calls under way finish.
pub fn work(settings: &Settings) -> Result<(), ServeError> {
    let encoder = settings.local_encoder();
    let queue_limit = encoder.pool.queue_limit;
    let host = Host::new(settings, DEFAULT_ADDRESS, SERVICE_NAME)?;
    let routes = |calls| {
        let service = WorkerServiceServer::new(Worker { calls, queue_limit });
        Routes::new(service.max_decoding_message_size(settings.max_request_bytes.as_u64() as usize))
    };
    host.run(routes, move || {
        let models = Models::start(&encoder)?;
        models.encoder(models.default_name()).map_err(EngineError::from)?;
        Ok(models)
    })
}

struct Worker {
    calls: Calls<Models>,
    queue_limit: usize,
}

fn encoder(models: &Models, name: &str) -> Result<Arc<Encoder>, Status> {
    let encoder = models.encoder(if name.is_empty() { models.default_name() } else { name });
    encoder.map_err(|error| Status::failed_precondition(error.to_string()))
}

fn describe(encoder: &Encoder, queue_limit: usize) -> DescribeResponse {
    let shapes = encoder.shapes();
    let slots: usize = shapes.iter().map(|(slots, _)| slots).sum();
    let widest = shapes.iter().map(|&(_, shape)| shape).max_by_key(|shape| shape.max_texts);
    let shape = widest.unwrap_or(BatchShape::ONE_AT_A_TIME);
    let narrow = |count: usize| u32::try_from(count).unwrap_or(u32::MAX);
    DescribeResponse {
        fingerprint: encoder.info().fingerprint.clone(),
        weights: messages::weights_to(encoder.weights()).into(),
        dimension: narrow(encoder.info().dimension),
        // A few more than run at once, so that none idles while a reply crosses the network.
        slots: narrow((slots + slots.div_ceil(4)).min(queue_limit)),
        batch_size: narrow(shape.max_texts),
        batch_tokens: narrow(shape.max_tokens),
        overhead_tokens: narrow(shape.overhead_tokens),
    }
}

fn embed(models: &Models, request: EmbedRequest, cancel: &Cancel) -> Result<EmbedResponse, Status> {
    let encoder = encoder(models, &request.model)?;
    let has_other_model = !["", &encoder.info().fingerprint].contains(&&*request.fingerprint);
    let weights = messages::weights_from(request.weights());
    if has_other_model || weights.is_some_and(|weights| Some(weights) != encoder.weights()) {
        return Err(Status::failed_precondition("the worker has another fingerprint or weights"));
    }
    let (count, limit) = (request.texts.len(), messages::MOST_TEXTS);
    if count > limit {
        let message = format!("the call has {count} texts, over the limit of {limit}");
        return Err(Status::invalid_argument(message));
    }
    let vectors = || {
        let mut caller = encoder.caller(messages::kind_from(request.kind()))?;
        let inputs = request.texts.iter().map(|text| messages::text_from(text, &encoder));
        let tickets = caller.submit(inputs.collect::<Result<_, _>>()?);
        let vectors = tickets.into_iter().map(|ticket| match ticket.wait(cancel) {
            // It must not fail its batch mates, which may be other users'.
            Err(EmbedError::BadVector) => Ok(Vector::default()),
            other => Ok(Vector { values: other?.to_vec() }),
        });
        vectors.collect::<Result<_, EngineError>>()
    };
    let vectors = vectors().map_err(status_of)?;
    let waiting_texts = models.pool().status().waiting_texts.iter().sum::<usize>() as u32;
    Ok(EmbedResponse { vectors, waiting_texts })
}

#[tonic::async_trait]
impl WorkerService for Worker {
    async fn describe(&self, request: Request<DescribeRequest>) -> Reply<DescribeResponse> {
        let queue_limit = self.queue_limit;
        let work = move |models: &Models, request: DescribeRequest, _: &Cancel| {
            Ok(describe(&*encoder(models, &request.model)?, queue_limit))
        };
        self.calls.run(request, work).await
    }

    async fn embed(&self, request: Request<EmbedRequest>) -> Reply<EmbedResponse> {
        self.calls.run(request, embed).await
    }
}
