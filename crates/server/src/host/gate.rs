//! What every call passes: its id, its key, the limit on calls, and its line in the log and the metrics.

use std::error::Error;
use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use featherdex_api::code_name;
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Code, Status};
use tracing::{Instrument, Span};

use super::weigh::{Method, Schema};
use crate::access::Keys;
use crate::calls::{LONGEST_STALL, MESSAGE_PREFIX_BYTES, stalled};
use crate::metrics::Metrics;
use crate::status::{json_refusal, request_too_large};
use crate::{Settings, deadline};

const REQUEST_ID: &str = "x-request-id";
const LONGEST_REQUEST_ID: usize = 64;
/// Decoded, a request may take this many times the limit on its bytes.
const MOST_GROWTH: u64 = 8;

pub struct Gate {
    pub keys: Keys,
    metrics: Arc<Metrics>,
    calls: Arc<Semaphore>,
    settings: Settings,
    schema: Schema,
}

impl Gate {
    pub fn new(keys: Keys, metrics: Arc<Metrics>, settings: &Settings) -> Self {
        let calls = Arc::new(Semaphore::new(settings.max_concurrent_requests.get() as usize));
        Self { keys, metrics, calls, settings: settings.clone(), schema: Schema::of_the_api() }
    }

    fn admit(&self, request: &mut Request) -> Result<OwnedSemaphorePermit, Status> {
        // A web page may send plain text anywhere without asking first.
        if !is_grpc(request.headers()) {
            return Err(Status::invalid_argument("this path takes gRPC; HTTP/JSON is under /v1"));
        }
        // Removed, so that nothing further in can log it.
        let secret = request.headers_mut().remove(header::AUTHORIZATION);
        let grant = self.keys.grant(secret.as_ref().map(HeaderValue::as_bytes))?;
        if !self.keys.is_empty() {
            Span::current().record("key", &grant.name);
        }
        request.extensions_mut().insert(grant);
        // Here, so that the clock starts before the request's body is read.
        if let Some(deadline) = deadline::of(request.headers()) {
            request.extensions_mut().insert(deadline);
        }
        self.calls.clone().try_acquire_owned().map_err(|_| {
            let limit = self.settings.max_concurrent_requests;
            Status::resource_exhausted(format!(
                "the server is at its max_concurrent_requests limit of {limit}; try again later"
            ))
        })
    }

    /// Reads a request that is one message, and refuses it if decoding it would take too much memory.
    async fn weigh(&self, request: Request, method: &Method) -> Result<Request, Status> {
        let ((parts, mut body), mut bytes) = (request.into_parts(), Vec::new());
        let limit = self.settings.max_request_bytes.as_u64();
        while let Some(frame) =
            tokio::time::timeout(LONGEST_STALL, body.frame()).await.map_err(|_| stalled())?
        {
            let frame = frame.map_err(|error| {
                // A body that is rewritten from JSON fails with a status of its own.
                let mut causes = std::iter::successors(error.source(), |cause| (*cause).source());
                let status = causes.find_map(|cause| cause.downcast_ref::<Status>().cloned());
                status.unwrap_or_else(|| Status::cancelled("the request was cut off"))
            })?;
            frame.data_ref().inspect(|data| bytes.extend_from_slice(data));
            let Some(([_, length @ ..], message)) =
                bytes.split_first_chunk::<MESSAGE_PREFIX_BYTES>()
            else {
                continue;
            };
            if u64::from(u32::from_be_bytes(*length)).max(message.len() as u64) > limit {
                return Err(self.too_large());
            }
        }
        let most = limit.max(1 << 20) * MOST_GROWTH;
        if self.schema.weigh(method, bytes.get(MESSAGE_PREFIX_BYTES..).unwrap_or_default()) > most {
            return Err(Status::invalid_argument(format!(
                "the request has so many documents or values that it would take over {MOST_GROWTH} times \
                 the max_request_bytes limit of {limit} in memory; send less at a time"
            )));
        }
        Ok(Request::from_parts(parts, bytes.into()))
    }

    fn too_large(&self) -> Status {
        request_too_large(self.settings.max_request_bytes.as_u64())
    }

    /// The decoder's own refusals do not say which setting is behind them.
    fn name_the_limit(&self, status: &Status) -> Option<Status> {
        let max_metadata_depth = self.settings.max_metadata_depth;
        match status.code() {
            Code::OutOfRange => Some(self.too_large()),
            Code::Internal if status.message().contains("recursion limit") => {
                Some(Status::invalid_argument(format!(
                    "metadata is nested over the max_metadata_depth limit of {max_metadata_depth} deep"
                )))
            }
            _ => None,
        }
    }
}

/// Lives until the reply's last byte has been handed over, or the caller has left.
struct Call {
    gate: Arc<Gate>,
    method: String,
    span: Span,
    start: Instant,
    code: Code,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Call {
    fn read_status(&mut self, headers: &HeaderMap) {
        if let Some(code) = headers.get("grpc-status") {
            self.code = Code::from_bytes(code.as_bytes());
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let (took, code) = (self.start.elapsed(), self.code);
        self.gate.metrics.end_call(&self.method, code, took);
        if self.gate.settings.logs_calls() {
            let millis = (took.as_secs_f64() * 1e4).round() / 10.0;
            self.span.in_scope(|| tracing::info!(code = %code_name(code), millis, "answered"));
        }
    }
}

pub async fn pass(State(gate): State<Arc<Gate>>, mut request: Request, next: Next) -> Response {
    let id = request_id(request.headers());
    // Only known names become labels, so that made-up paths cannot fill the memory.
    let known = request
        .uri()
        .path()
        .rsplit('/')
        .next()
        .and_then(|name| gate.schema.methods.get_key_value(name));
    let method = known.map_or("other", |(name, _)| name).to_owned();
    // At this level it is there whatever the log's filter.
    let span = tracing::error_span!("call", request_id = id, method, key = tracing::field::Empty);
    gate.metrics.calls_under_way.inc();
    let mut call = Call {
        gate: gate.clone(),
        method,
        span: span.clone(),
        start: Instant::now(),
        code: Code::Cancelled,
        _permit: None,
    };
    let mut response = match span.in_scope(|| gate.admit(&mut request)) {
        Ok(permit) => {
            call._permit = Some(permit);
            let weighed = match known {
                Some((_, method)) if !method.takes_stream => gate.weigh(request, method).await,
                _ => Ok(request),
            };
            match weighed {
                Ok(request) => next.run(request).instrument(span).await,
                Err(status) => status.into_http(),
            }
        }
        Err(status) => refusal(status, request.headers()),
    };
    if let Some(status) =
        Status::from_header_map(response.headers()).and_then(|it| gate.name_the_limit(&it))
    {
        response = status.into_http();
    }
    response.headers_mut().extend(
        HeaderValue::from_str(&id).map(|id| (header::HeaderName::from_static(REQUEST_ID), id)),
    );
    call.read_status(response.headers());
    response.map(|body| {
        Body::new(body.map_frame(move |frame| {
            frame.trailers_ref().inspect(|trailers| call.read_status(trailers));
            frame
        }))
    })
}

/// The caller's own if it is harmless, so that one id can follow a request through several services.
fn request_id(headers: &HeaderMap) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let given = headers.get(REQUEST_ID).and_then(|id| id.to_str().ok());
    let given =
        given.filter(|id| (1..=LONGEST_REQUEST_ID).contains(&id.len()) && id.chars().all(is_plain));
    given.map_or_else(|| uuid::Uuid::new_v4().simple().to_string(), str::to_owned)
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"))
}

/// In the protocol that the request's `headers` speak.
pub fn refusal(status: Status, headers: &HeaderMap) -> Response {
    if is_grpc(headers) { status.into_http() } else { json_refusal(&status) }
}
