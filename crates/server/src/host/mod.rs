//! Start-up and shutdown, for the server and the worker alike.

mod connections;
mod gate;
mod leftovers;
mod origins;
mod probes;
mod signals;
mod tls;
mod weigh;

use std::io::Write;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use featherdex_encoder::LoadError;
use featherdex_engine::EngineError;
use featherdex_store::StoreError;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tonic::Status;
use tonic::service::Routes;

use crate::Settings;
use crate::access::Keys;
use crate::calls::Calls;
use crate::metrics::{Metrics, Observed};
use connections::Connections;
use gate::Gate;
use origins::{Exposure, Origins};
use probes::Health;
use signals::Signals;

/// For threads that are past cancelling, such as a write at its log or a download.
const LAST_WAIT: Duration = Duration::from_secs(3);
/// Besides one for each call: for scrapes, lookups, and calls whose caller has just left.
const SPARE_THREADS: usize = 64;
/// For the calls that need no key.
const OPEN_REQUEST_BYTES: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("cannot listen on {address}: {reason}. Choose another HOST:PORT with --listen")]
    Listen { address: String, reason: std::io::Error },
    #[error(
        "{0} is not loopback, and without a key anyone who reaches it has full access. Set \
         --api-key, or accept that with --insecure"
    )]
    Unprotected(SocketAddr),
    #[error("{0}")]
    Settings(String),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Bucket(#[from] featherdex_bucket::BucketError),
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
    settings: &'a Settings,
    /// What health checks call it.
    service_name: &'static str,
    listen: &'a str,
    addresses: Vec<SocketAddr>,
    keys: Keys,
    tls: Option<TlsAcceptor>,
    origins: Origins,
    has_http: bool,
}

impl<'a> Host<'a> {
    /// Checks all that decides who can reach it, before anything is opened.
    pub fn new(
        settings: &'a Settings,
        default_address: &'static str,
        service_name: &'static str,
    ) -> Result<Self, ServeError> {
        let keys = Keys::load(settings.api_key.iter().chain(&settings.keys))
            .map_err(ServeError::Settings)?;
        let tls = tls::acceptor(settings)
            .map_err(|error| ServeError::Settings(format!("cannot set up TLS: {error}")))?;
        let listen = settings.listen.as_deref().unwrap_or(default_address);
        let addresses = listen.to_socket_addrs();
        let addresses: Vec<_> = addresses
            .map_err(|reason| ServeError::Listen { address: listen.into(), reason })?
            .collect();
        let outer = addresses.iter().find(|address| !address.ip().to_canonical().is_loopback());
        match outer {
            Some(&address) if keys.is_empty() && !settings.insecure => {
                return Err(ServeError::Unprotected(address));
            }
            Some(address) if tls.is_none() => {
                tracing::warn!(
                    "{address} is not loopback, and without TLS keys and text travel in the clear"
                );
            }
            _ => {}
        }
        let exposure = match outer {
            _ if tls.is_some() => Exposure::Protected,
            None => Exposure::Loopback,
            Some(_) if keys.is_empty() => Exposure::Open,
            Some(_) => Exposure::Protected,
        };
        let origins = Origins::new(settings, listen, exposure).map_err(ServeError::Settings)?;
        Ok(Self { settings, service_name, listen, addresses, keys, tls, origins, has_http: false })
    }

    /// Also serves the calls as HTTP/JSON, and the console.
    pub fn with_http(self) -> Self {
        Self { has_http: true, ..self }
    }

    /// Listens at once, and serves once `load` has returned. Blocks until SIGINT or SIGTERM.
    pub fn run<T: Observed>(
        self,
        routes: impl FnOnce(Calls<T>) -> Routes,
        load: impl FnOnce() -> Result<T, ServeError> + Send + 'static,
    ) -> Result<(), ServeError> {
        allow_more_open_files();
        let threads = self.settings.max_concurrent_requests.get() as usize + SPARE_THREADS;
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.enable_all().max_blocking_threads(threads).build().map_err(failed)?;
        let (loaded, _) = watch::channel(None);
        let result = runtime.block_on(self.serve(routes, load, &loaded));
        runtime.shutdown_timeout(LAST_WAIT);
        // Dropped only here, because stopping it blocks.
        drop(loaded);
        tracing::info!("stopped");
        result
    }

    async fn serve<T: Observed>(
        self,
        routes: impl FnOnce(Calls<T>) -> Routes,
        load: impl FnOnce() -> Result<T, ServeError> + Send + 'static,
        loaded: &watch::Sender<Option<Arc<T>>>,
    ) -> Result<(), ServeError> {
        let Self { settings, service_name, listen, addresses, keys, tls, origins, has_http } = self;
        let mut signals = Signals::listen(settings.attached).map_err(failed)?;
        let listener = TcpListener::bind(&addresses[..]).await;
        let listener =
            listener.map_err(|reason| ServeError::Listen { address: listen.into(), reason })?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().map_err(failed)?);

        let metrics = Arc::new(Metrics::default());
        let gate = Arc::new(Gate::new(keys, metrics.clone(), settings));
        let calls = routes(Calls { loaded: loaded.subscribe(), metrics: metrics.clone() });
        let calls = without_fallback(calls)
            .layer(axum::middleware::from_fn_with_state(gate.clone(), gate::pass));
        let (open, health) = open_routes(service_name).await?;
        let http = has_http.then(|| crate::http::routes(calls.clone(), settings));
        let router = open
            .merge(probes::metrics_route(gate, metrics.clone(), loaded.subscribe()))
            .merge(http.transpose().map_err(failed)?.unwrap_or_default())
            .merge(calls)
            .fallback(unknown_path);
        let router = origins.guard(router).layer(axum::middleware::from_fn(leftovers::drain));
        let (stop, stopping) = watch::channel(());
        let limit = settings.max_connections.get() as usize;
        let streams = settings.max_concurrent_requests.get().saturating_mul(2);
        let lifetime = Some(Duration::from_secs(settings.connection_seconds.into()))
            .filter(|it| !it.is_zero());
        let connections = Connections { tls, limit, lifetime, streams, metrics, stopping };
        let connections = tokio::spawn(connections.serve(listener, router));

        tokio::select! {
            result = tokio::task::spawn_blocking(load) => {
                loaded.send_replace(Some(Arc::new(result.map_err(failed)??)))
            }
            () = signals.next() => return Ok(()),
        };
        health.set_ready(true).await;
        tracing::info!("listening on {url}");
        if settings.attached {
            _ = writeln!(std::io::stdout(), "{url}");
        }

        signals.next().await;
        tracing::info!("shutting down; signal again to stop at once");
        health.set_ready(false).await;
        let drain = async {
            // Load balancers need a moment to notice that it is no longer ready.
            tokio::time::sleep(Duration::from_secs(settings.drain_seconds.into())).await;
            drop(stop);
            health.close().await;
            let patience = Duration::from_secs(settings.shutdown_seconds.into());
            if tokio::time::timeout(patience, connections).await.is_err() {
                tracing::warn!("cancelling the calls that are still under way");
            }
        };
        tokio::select! { () = drain => {}, () = signals.next() => {} }
        Ok(())
    }
}

/// Health and reflection, which need no key.
async fn open_routes(service_name: &'static str) -> Result<(Router, Health), ServeError> {
    let (reporter, health_service) = tonic_health::server::health_reporter();
    let health = Health::start(reporter, service_name).await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(featherdex_api::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            .with_service_name(service_name)
            .with_service_name(tonic_health::pb::health_server::SERVICE_NAME)
    };
    let routes = Routes::new(health_service.max_decoding_message_size(OPEN_REQUEST_BYTES))
        .add_service(
            reflection().build_v1().map_err(failed)?.max_decoding_message_size(OPEN_REQUEST_BYTES),
        )
        .add_service(
            reflection()
                .build_v1alpha()
                .map_err(failed)?
                .max_decoding_message_size(OPEN_REQUEST_BYTES),
        );
    Ok((without_fallback(routes).merge(health.routes()), health))
}

fn without_fallback(routes: Routes) -> Router {
    routes.into_axum_router().reset_fallback()
}

async fn unknown_path(request: Request) -> axum::response::Response {
    let status = match gate::is_grpc(request.headers()) {
        true => Status::unimplemented("there is no such call"),
        false => Status::not_found("there is no such path"),
    };
    gate::refusal(status, request.headers())
}

/// Connections and segments each take descriptors, and the usual soft limit is only 1,024.
fn allow_more_open_files() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        // macOS reports no hard limit, and refuses more than this.
        const USUAL_MOST: u64 = 10_240;
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let current = current.map(|current| current.max(maximum.unwrap_or(USUAL_MOST)));
        _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
    }
}
