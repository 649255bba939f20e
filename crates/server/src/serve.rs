//! `featherdex serve`: collections behind gRPC and HTTP.

use std::sync::Arc;

use featherdex_api::v1::search_service_server::{SERVICE_NAME, SearchServiceServer};
use featherdex_encoder::Models;
use featherdex_engine::{Engine, EngineError};
use featherdex_store::LocalStorage;
use tonic::service::Routes;

use crate::Settings;
use crate::host::{Host, ServeError};
use crate::remote::Workers;
use crate::service::Service;

/// Blocks until SIGINT or SIGTERM, then lets the calls under way finish.
pub fn serve(settings: &Settings) -> Result<(), ServeError> {
    let host = Host::new(settings, featherdex_api::DEFAULT_ADDRESS, SERVICE_NAME)?.with_http();
    let workers = Workers::of(settings).map_err(ServeError::Settings)?;
    let storage = Arc::new(LocalStorage::open(&settings.data_dir)?);
    tracing::info!(data_dir = %settings.data_dir.display(), "starting");
    let routes = |calls| {
        let service = SearchServiceServer::new(Service::new(calls, settings.log_queries));
        Routes::new(service.max_decoding_message_size(settings.max_request_bytes.as_u64() as usize))
    };
    let settings = settings.clone();
    host.run(routes, move || {
        let models = Arc::new(Models::start(&settings.encoder())?);
        workers.follow(models.pool());
        let engine = Engine::open(storage, models.clone(), settings.engine())?;
        match models.encoder(models.default_name()) {
            // Their text has to stay readable, whatever became of the model.
            Err(error) if !engine.list_collections("", 1, |_| true).is_empty() => {
                tracing::error!(%error, "cannot load the default model");
            }
            loaded => drop(loaded.map_err(EngineError::from)?),
        }
        Ok(engine)
    })
}
