//! Start-up and shutdown, for the server and the worker alike.

use std::sync::Arc;
use std::time::Duration;

use featherdex_encoder::LoadError;
use featherdex_engine::EngineError;
use featherdex_store::StoreError;
use tokio::net::TcpListener;
use tokio::sync::{oneshot, watch};
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::Settings;
use crate::calls::Calls;

pub const MAX_REQUEST_BYTES: usize = 64 << 20;
/// For threads that are past cancelling, such as a write at its log or a download.
const LAST_WAIT: Duration = Duration::from_secs(3);
/// Besides those that wait for the encoder, so that a full queue holds up no other call.
const SPARE_THREADS: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("cannot listen on {address}: {reason}. Choose another HOST:PORT with --listen")]
    Listen { address: String, reason: std::io::Error },
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Load(#[from] LoadError),
    #[error(transparent)]
    Engine(#[from] EngineError),
    #[error("the server failed: {0}")]
    Failed(String),
}

fn failed(error: impl ToString) -> ServeError {
    ServeError::Failed(error.to_string())
}

pub struct Host<'a> {
    pub settings: &'a Settings,
    pub default_address: &'static str,
    /// What health checks call it.
    pub service_name: &'static str,
}

impl Host<'_> {
    /// Listens at once, and serves once `load` has returned. Blocks until SIGINT or SIGTERM.
    pub fn run<T: Send + Sync + 'static>(
        &self,
        routes: impl FnOnce(Calls<T>) -> Routes,
        load: impl FnOnce() -> Result<T, ServeError> + Send + 'static,
    ) -> Result<(), ServeError> {
        let threads =
            self.settings.queue_limit.get().saturating_mul(2).saturating_add(SPARE_THREADS);
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.enable_all().max_blocking_threads(threads).build().map_err(failed)?;
        let (loaded, watched) = watch::channel(None);
        let result = runtime.block_on(self.serve(routes(Calls { loaded: watched }), load, &loaded));
        runtime.shutdown_timeout(LAST_WAIT);
        // Dropped only here, because stopping it blocks.
        drop(loaded);
        tracing::info!("stopped");
        result
    }

    async fn serve<T: Send + Sync + 'static>(
        &self,
        routes: Routes,
        load: impl FnOnce() -> Result<T, ServeError> + Send + 'static,
        loaded: &watch::Sender<Option<Arc<T>>>,
    ) -> Result<(), ServeError> {
        let mut signals = Signals::listen().map_err(failed)?;
        let listen = self.settings.listen.as_deref().unwrap_or(self.default_address);
        let listener = TcpListener::bind(listen).await;
        let listener =
            listener.map_err(|reason| ServeError::Listen { address: listen.into(), reason })?;
        let address = listener.local_addr().map_err(failed)?;
        if !address.ip().is_loopback() {
            tracing::warn!("{address} is not loopback, and anyone who reaches it can use it");
        }

        let (health, health_service) = tonic_health::server::health_reporter();
        self.report(&health, ServingStatus::NotServing).await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(featherdex_api::FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
                .with_service_name(self.service_name)
                .with_service_name(tonic_health::pb::health_server::SERVICE_NAME)
        };
        let routes = routes
            .add_service(health_service)
            .add_service(reflection().build_v1().map_err(failed)?)
            .add_service(reflection().build_v1alpha().map_err(failed)?);
        let (stop, stopped) = oneshot::channel::<()>();
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let server = Server::builder().add_routes(routes);
        let mut server = tokio::spawn(
            server.serve_with_incoming_shutdown(incoming, async { _ = stopped.await }),
        );

        tokio::select! {
            result = tokio::task::spawn_blocking(load) => {
                loaded.send_replace(Some(Arc::new(result.map_err(failed)??)))
            }
            () = signals.next() => return Ok(()),
        };
        self.report(&health, ServingStatus::Serving).await;
        tracing::info!("listening on http://{address}");

        tokio::select! {
            ended = &mut server => return ended.map_err(failed)?.map_err(failed),
            () = signals.next() => tracing::info!("shutting down; signal again to stop at once"),
        }
        self.report(&health, ServingStatus::NotServing).await;
        drop(stop);
        tokio::select! {
            _ = server => {}
            () = signals.next() => {}
            () = tokio::time::sleep(Duration::from_secs(self.settings.shutdown_seconds.into())) => {
                tracing::warn!("cancelling the calls that are still under way");
            }
        }
        Ok(())
    }

    async fn report(&self, health: &HealthReporter, status: ServingStatus) {
        for service in ["", self.service_name] {
            health.set_service_status(service, status).await;
        }
    }
}

struct Signals {
    #[cfg(unix)]
    streams: [tokio::signal::unix::Signal; 2],
}

impl Signals {
    fn listen() -> std::io::Result<Self> {
        #[cfg(unix)]
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self {
            #[cfg(unix)]
            streams: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?],
        })
    }

    async fn next(&mut self) {
        #[cfg(unix)]
        {
            let [interrupt, terminate] = &mut self.streams;
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        }
        #[cfg(not(unix))]
        drop(tokio::signal::ctrl_c().await);
    }
}
