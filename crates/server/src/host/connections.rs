//! Accepts connections up to a limit, and speaks HTTP/2 or HTTP/1 on each.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tonic::Status;

use super::gate::refusal;
use crate::metrics::Metrics;

/// For the first byte, and again for the TLS handshake.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);
/// Finds peers that vanished, so that they do not keep their place for ever.
const PING_EVERY: Duration = Duration::from_secs(60);
const PING_TIMEOUT: Duration = Duration::from_secs(60);
/// So many connections over the limit are told why, for so long. Any more are just closed.
const MOST_TOLD: usize = 64;
const TOLD_FOR: Duration = Duration::from_secs(2);
const REST_AFTER_ERROR: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub struct Connections {
    pub tls: Option<TlsAcceptor>,
    pub limit: usize,
    /// Above the limit on calls, so that a client is refused instead of queuing by itself.
    pub streams: u32,
    /// After about this long a client is asked to reconnect, which spreads clients over replicas.
    pub lifetime: Option<Duration>,
    pub metrics: Arc<Metrics>,
    /// Closes when it is time to stop.
    pub stopping: watch::Receiver<()>,
}

impl Connections {
    /// Returns once it has been stopped and the last connection has closed.
    pub async fn serve(mut self, listener: TcpListener, router: Router) {
        let message = format!("the server is at its max_connections limit of {}", self.limit);
        let full = Router::new().fallback(async move |request: Request| {
            refusal(Status::resource_exhausted(message), request.headers())
        });
        let [served, told] = [self.limit, MOST_TOLD].map(|it| Arc::new(Semaphore::new(it)));
        let mut tasks = JoinSet::new();
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                Some(_) = tasks.join_next() => continue,
                _ = self.stopping.changed() => break,
            };
            let Ok((stream, _)) =
                accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept"))
            else {
                tokio::time::sleep(REST_AFTER_ERROR).await;
                continue;
            };
            let this = self.clone();
            if let Ok(permit) = served.clone().try_acquire_owned() {
                let router = router.clone();
                tasks.spawn(async move {
                    this.metrics.connections.inc();
                    this.greet(stream, router).await;
                    this.metrics.connections.dec();
                    drop(permit);
                });
            } else if let Ok(permit) = told.clone().try_acquire_owned() {
                let full = full.clone();
                tasks.spawn(async move {
                    _ = timeout(TOLD_FOR, this.greet(stream, full)).await;
                    drop(permit);
                });
            }
        }
        drop(listener);
        while tasks.join_next().await.is_some() {}
    }

    async fn greet(&self, stream: TcpStream, router: Router) {
        let (mut stopping, mut first_byte) = (self.stopping.clone(), [0]);
        _ = stream.set_nodelay(true);
        tokio::select! {
            Ok(Ok(1..)) = timeout(GREETING_TIMEOUT, stream.peek(&mut first_byte)) => {}
            () = async { _ = timeout(GREETING_TIMEOUT, stopping.changed()).await } => return,
        }
        let Some(tls) = &self.tls else { return self.speak(stream, router).await };
        match timeout(GREETING_TIMEOUT, tls.accept(stream)).await {
            Ok(Ok(stream)) => self.speak(stream, router).await,
            Ok(Err(error)) => tracing::info!(%error, "a TLS handshake failed"),
            Err(_) => {}
        }
    }

    async fn speak(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        router: Router,
    ) {
        let mut builder = Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new());
        builder
            .http2()
            .timer(TokioTimer::new())
            .max_concurrent_streams(self.streams)
            .keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIMEOUT);
        let connection =
            builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
        let (mut connection, mut stopping) = (pin!(connection), self.stopping.clone());
        // Up to a quarter more by chance, so that clients do not all leave together.
        let stretch = 1.0 + f64::from(uuid::Uuid::new_v4().as_bytes()[0]) / 1024.0;
        let aged = tokio::time::sleep(self.lifetime.unwrap_or_default().mul_f64(stretch));
        tokio::select! {
            _ = connection.as_mut() => return,
            () = aged, if self.lifetime.is_some() => connection.as_mut().graceful_shutdown(),
            _ = stopping.changed() => connection.as_mut().graceful_shutdown(),
        }
        _ = connection.await;
    }
}
