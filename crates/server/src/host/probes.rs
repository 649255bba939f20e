//! What an orchestrator asks: whether the process lives, whether it is ready, and its metrics.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::sync::watch;
use tonic::Status;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::gate::{Gate, refusal};
use crate::metrics::{Metrics, Observed};

/// The name that gRPC health checks ask for. Every other name means readiness.
const LIVENESS: &str = "liveness";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Clone)]
pub struct Health {
    reporter: HealthReporter,
    service_name: &'static str,
    is_ready: Arc<AtomicBool>,
}

impl Health {
    pub async fn start(reporter: HealthReporter, service_name: &'static str) -> Self {
        reporter.set_service_status(LIVENESS, ServingStatus::Serving).await;
        let health = Self { reporter, service_name, is_ready: Arc::default() };
        health.set_ready(false).await;
        health
    }

    pub async fn set_ready(&self, is_ready: bool) {
        self.is_ready.store(is_ready, Ordering::Relaxed);
        let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", self.service_name] {
            self.reporter.set_service_status(service, status).await;
        }
    }

    /// Ends the streams that watch it, which would otherwise hold up a shutdown.
    pub async fn close(mut self) {
        for service in ["", self.service_name, LIVENESS] {
            self.reporter.clear_service_status(service).await;
        }
    }

    pub fn routes(&self) -> Router {
        let is_ready = self.is_ready.clone();
        let ready = async move || match is_ready.load(Ordering::Relaxed) {
            true => (StatusCode::OK, "ready\n"),
            false => (StatusCode::SERVICE_UNAVAILABLE, "starting or stopping\n"),
        };
        Router::new().route("/healthz", get("alive\n")).route("/readyz", get(ready))
    }
}

/// It needs a key but no place among the calls, so that an overloaded server can still be watched.
pub fn metrics_route<T: Observed>(
    gate: Arc<Gate>,
    metrics: Arc<Metrics>,
    loaded: watch::Receiver<Option<Arc<T>>>,
) -> Router {
    let scrape = async move |headers: HeaderMap| {
        let secret = headers.get(header::AUTHORIZATION).map(|it| it.as_bytes());
        let text = async {
            if !gate.keys.grant(secret)?.covers_all() {
                return Err(Status::permission_denied("metrics need a key for all collections"));
            }
            let loaded = loaded.borrow().clone();
            let text = tokio::task::spawn_blocking(move || metrics.render(loaded.as_deref())).await;
            text.ok()
                .and_then(Result::ok)
                .ok_or_else(|| Status::internal("cannot write the metrics"))
        };
        match text.await {
            Ok(text) => ([(header::CONTENT_TYPE, OPEN_METRICS)], text).into_response(),
            Err(status) => refusal(status, &headers),
        }
    };
    Router::new().route("/metrics", get(scrape))
}
