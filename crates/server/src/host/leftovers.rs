//! Reads what is left of a refused HTTP/1 request. A client that is still sending would
//! otherwise see a broken connection in place of the refusal.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderValue, Version, header};
use axum::middleware::Next;
use axum::response::Response;
use futures_util::{TryStreamExt, stream};
use parking_lot::Mutex;

const PATIENCE: Duration = Duration::from_secs(2);

pub async fn drain(request: Request, next: Next) -> Response {
    if request.version() == Version::HTTP_2 || request.body().is_end_stream() {
        return next.run(request).await;
    }
    // Such a client sends nothing until it is asked to.
    let is_waiting = request.headers().contains_key(header::EXPECT);
    let (parts, body) = request.into_parts();
    let body = Arc::new(Mutex::new(body));
    let frames = |body: Arc<Mutex<Body>>| {
        stream::poll_fn(move |context| Pin::new(&mut *body.lock()).poll_frame(context))
    };
    let lent = Body::new(http_body_util::StreamBody::new(frames(body.clone())));
    let mut response = next.run(Request::from_parts(parts, lent)).await;
    if !response.status().is_success() {
        let read_all = frames(body).try_for_each(async |_| Ok(()));
        if is_waiting || !matches!(tokio::time::timeout(PATIENCE, read_all).await, Ok(Ok(()))) {
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
    }
    response
}
