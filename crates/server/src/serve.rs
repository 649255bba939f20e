//! `featherdex serve`: collections behind gRPC and HTTP.

use std::sync::Arc;

use featherdex_api::v1::search_service_server::{SERVICE_NAME, SearchServiceServer};
use featherdex_encoder::Models;
use featherdex_engine::EngineError;
use tonic::service::Routes;

use crate::Settings;
use crate::host::{Host, ServeError};
use crate::place::Place;
use crate::remote::Workers;
use crate::service::Service;

/// Blocks until SIGINT or SIGTERM, then lets the calls under way finish.
pub fn serve(settings: &Settings) -> Result<(), ServeError> {
    let host = Host::new(settings, featherdex_api::DEFAULT_ADDRESS, SERVICE_NAME)?.with_http();
    let workers = Workers::of(settings).map_err(ServeError::Settings)?;
    let place = Arc::new(Place::of(settings)?);
    tracing::info!(data_dir = %settings.data_dir.display(), store = settings.store, "starting");
    for (name, needed) in settings.without_effect() {
        tracing::warn!("{name} has no effect without {needed}");
    }
    let routes = |calls| {
        let service = SearchServiceServer::new(Service::new(calls, settings.log_queries));
        Routes::new(service.max_decoding_message_size(settings.max_request_bytes.as_u64() as usize))
    };
    // Our own handle keeps the data folder locked until the server has stopped.
    let (settings, place) = (settings.clone(), place.clone());
    host.run(routes, move || {
        let models = Arc::new(Models::start(&settings.encoder())?);
        workers.follow(models.pool());
        let engine = place.engine(models.clone(), &settings, settings.engine())?;
        match models.encoder(models.default_name()) {
            // Their text has to stay readable, whatever became of the model.
            Err(error) if !engine.list_collections("", 1, |_| true)?.is_empty() => {
                tracing::error!(%error, "cannot load the default model");
            }
            loaded => drop(loaded.map_err(EngineError::from)?),
        }
        Ok(engine)
    })
}
