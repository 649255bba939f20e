//! HTTP/JSON. A request is rewritten as its RPC and passes the same gate, so keys, limits,
//! errors and metrics exist once.

mod console;
mod from_json;
mod openapi;
mod reply;
mod request;
mod routes;
mod to_json;

use std::sync::Arc;

use axum::Router;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request};
use axum::http::{StatusCode, header};
use axum::response::Response;
use axum::routing::{MethodFilter, get, on};
use prost_reflect::DescriptorPool;
use tonic::Status;
use tower::ServiceExt;

use crate::Settings;
use crate::status::json_refusal;
use routes::Route;

const JSON: &str = "application/json";
const JSON_LINES: &str = "application/x-ndjson";
const BYTES: &str = "application/octet-stream";

/// `rpcs` are the gRPC routes, behind their gate.
pub fn routes(rpcs: Router, settings: &Settings) -> Result<Router, String> {
    let pool = DescriptorPool::decode(featherdex_api::FILE_DESCRIPTOR_SET);
    let routes = Route::all(&pool.map_err(|error| error.to_string())?)?;
    let document = openapi::document(&routes, settings).to_string();
    let mut router =
        console::routes().route("/openapi.json", get(([(header::CONTENT_TYPE, JSON)], document)));
    let settings = Arc::new(settings.clone());
    for route in routes.into_iter().map(Arc::new) {
        let filter = MethodFilter::try_from(route.verb.clone()).map_err(|it| it.to_string())?;
        let (path, rpcs, settings) = (route.path.clone(), rpcs.clone(), settings.clone());
        let handler = move |name: Result<Option<Path<String>>, PathRejection>, request| {
            let name = name.map(|name| name.map(|Path(name)| name));
            let name = name.map_err(|_| Status::invalid_argument("the name is not valid UTF-8"));
            answer(route, name, request, rpcs, settings)
        };
        router = router.route(&path, on(filter, handler));
    }
    Ok(router.method_not_allowed_fallback(async || {
        let status = Status::unimplemented("this path takes other methods; see /openapi.json");
        with_status(json_refusal(&status), StatusCode::METHOD_NOT_ALLOWED)
    }))
}

async fn answer(
    route: Arc<Route>,
    name: Result<Option<String>, Status>,
    request: Request,
    rpcs: Router,
    settings: Arc<Settings>,
) -> Response {
    if let Err(status) = request::check_content_type(&route, &request) {
        return with_status(json_refusal(&status), StatusCode::UNSUPPORTED_MEDIA_TYPE);
    }
    let Ok(reply) = rpcs.oneshot(request::as_rpc(route.clone(), name, request, settings)).await;
    reply::as_json(&route, reply).await
}

fn with_status(mut response: Response, status: StatusCode) -> Response {
    *response.status_mut() = status;
    response
}

/// Converting a large message would hold up the runtime's thread.
async fn convert<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    const QUICK_BYTES: usize = 16 * 1024;
    if bytes <= QUICK_BYTES {
        return work();
    }
    tokio::task::spawn_blocking(work).await.map_err(|_| Status::internal("the call panicked"))?
}
