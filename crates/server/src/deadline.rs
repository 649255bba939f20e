//! A call's deadline, from its `grpc-timeout` header.

use std::time::Duration;

use axum::http::HeaderMap;
use tokio::time::Instant;

/// tonic's client enforces the deadline too, but calls it CANCELLED, so our answer comes just before.
const HEAD_START: Duration = Duration::from_millis(2);

#[derive(Clone, Copy)]
pub struct Deadline(pub Instant);

pub fn of(headers: &HeaderMap) -> Option<Deadline> {
    let timeout = parse(headers.get("grpc-timeout")?.to_str().ok()?)?;
    Instant::now().checked_add(timeout.saturating_sub(HEAD_START)).map(Deadline)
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
