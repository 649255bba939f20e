//! Start-up and shutdown.

use std::sync::Arc;
use std::time::Duration;

use featherdex_api::v1::search_service_server::{SERVICE_NAME, SearchServiceServer};
use featherdex_encoder::{Encoder, LoadError};
use featherdex_engine::{Engine, EngineError};
use featherdex_store::{LocalStorage, StoreError};
use tokio::net::TcpListener;
use tokio::sync::{oneshot, watch};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::Settings;
use crate::service::Service;

const MAX_REQUEST_BYTES: usize = 64 << 20;
/// For threads that are past cancelling, such as a write at its log or a download.
const LAST_WAIT: Duration = Duration::from_secs(3);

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

/// Blocks until SIGINT or SIGTERM, then lets the calls under way finish.
pub fn serve(settings: Settings) -> Result<(), ServeError> {
    let storage = Arc::new(LocalStorage::open(&settings.data_dir)?);
    let runtime = tokio::runtime::Runtime::new().map_err(failed)?;
    let (engine, _) = watch::channel(None);
    let result = runtime.block_on(run(settings, storage, &engine));
    runtime.shutdown_timeout(LAST_WAIT);
    // Dropped only here, because stopping the engine blocks.
    drop(engine);
    tracing::info!("stopped");
    result
}

async fn run(
    settings: Settings,
    storage: Arc<LocalStorage>,
    engine: &watch::Sender<Option<Arc<Engine>>>,
) -> Result<(), ServeError> {
    let mut signals = Signals::listen().map_err(failed)?;
    let listener = TcpListener::bind(&settings.listen).await;
    let listener = listener
        .map_err(|reason| ServeError::Listen { address: settings.listen.clone(), reason })?;
    let address = listener.local_addr().map_err(failed)?;
    if !address.ip().is_loopback() {
        tracing::warn!("{address} is not loopback, and anyone who reaches it can read and write");
    }

    let (health, health_service) = tonic_health::server::health_reporter();
    report(&health, ServingStatus::NotServing).await;
    let search = SearchServiceServer::new(Service { engine: engine.subscribe() })
        .max_decoding_message_size(MAX_REQUEST_BYTES);
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(featherdex_api::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (stop, stopped) = oneshot::channel::<()>();
    let server = Server::builder()
        .add_service(health_service)
        .add_service(reflection().build_v1().map_err(failed)?)
        .add_service(reflection().build_v1alpha().map_err(failed)?)
        .add_service(InterceptedService::new(search, crate::deadline::stamp))
        .serve_with_incoming_shutdown(
            TcpIncoming::from(listener).with_nodelay(Some(true)),
            async {
                _ = stopped.await;
            },
        );
    let mut server = tokio::spawn(server);

    let (encoder_settings, engine_settings) = (settings.encoder(), settings.engine());
    let loading = tokio::task::spawn_blocking(move || -> Result<Engine, ServeError> {
        Ok(Engine::open(storage, Arc::new(Encoder::load(&encoder_settings)?), engine_settings)?)
    });
    tokio::select! {
        loaded = loading => engine.send_replace(Some(Arc::new(loaded.map_err(failed)??))),
        () = signals.next() => return Ok(()),
    };
    report(&health, ServingStatus::Serving).await;
    tracing::info!(data_dir = %settings.data_dir.display(), "listening on http://{address}");

    tokio::select! {
        ended = &mut server => return ended.map_err(failed)?.map_err(failed),
        () = signals.next() => tracing::info!("shutting down; signal again to stop at once"),
    }
    report(&health, ServingStatus::NotServing).await;
    drop(stop);
    tokio::select! {
        _ = server => {}
        () = signals.next() => {}
        () = tokio::time::sleep(Duration::from_secs(settings.shutdown_seconds.into())) => {
            tracing::warn!("cancelling the calls that are still under way");
        }
    }
    Ok(())
}

async fn report(health: &HealthReporter, status: ServingStatus) {
    for service in ["", SERVICE_NAME] {
        health.set_service_status(service, status).await;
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
