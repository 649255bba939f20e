//! A call's deadline. tonic enforces it too, but answers CANCELLED, so ours comes just before.

use std::time::Duration;

use tokio::time::Instant;
use tonic::service::interceptor::InterceptedService;
use tonic::{Request, Status};

const HEAD_START: Duration = Duration::from_millis(2);

#[derive(Clone, Copy)]
pub struct Deadline(pub Instant);

type Stamp = fn(Request<()>) -> Result<Request<()>, Status>;

/// An interceptor, so that the clock starts before the request's body is read.
pub fn stamped<S>(service: S) -> InterceptedService<S, Stamp> {
    InterceptedService::new(service, stamp)
}

fn stamp(mut request: Request<()>) -> Result<Request<()>, Status> {
    let timeout =
        request.metadata().get("grpc-timeout").and_then(|value| parse(value.to_str().ok()?));
    if let Some(at) =
        timeout.and_then(|timeout| Instant::now().checked_add(timeout.saturating_sub(HEAD_START)))
    {
        request.extensions_mut().insert(Deadline(at));
    }
    Ok(request)
}

fn parse(timeout: &str) -> Option<Duration> {
    let (count, unit) = timeout.split_at_checked(timeout.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(count.parse().ok()?)
}
