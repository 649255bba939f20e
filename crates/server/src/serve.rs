//! `featherdex serve`: collections behind gRPC.

use std::sync::Arc;

use featherdex_api::v1::search_service_server::{SERVICE_NAME, SearchServiceServer};
use featherdex_encoder::Models;
use featherdex_engine::{Engine, EngineError};
use featherdex_store::LocalStorage;
use tonic::service::Routes;

use crate::host::{Host, MAX_REQUEST_BYTES, ServeError};
use crate::remote::follow_workers;
use crate::service::Service;
use crate::{Settings, deadline};

/// Blocks until SIGINT or SIGTERM, then lets the calls under way finish.
pub fn serve(settings: &Settings) -> Result<(), ServeError> {
    let storage = Arc::new(LocalStorage::open(&settings.data_dir)?);
    tracing::info!(data_dir = %settings.data_dir.display(), "starting");
    let default_address = featherdex_api::DEFAULT_ADDRESS;
    let host = Host { settings, default_address, service_name: SERVICE_NAME };
    let routes = |calls| {
        let service = SearchServiceServer::new(Service { calls });
        Routes::new(deadline::stamped(service.max_decoding_message_size(MAX_REQUEST_BYTES)))
    };
    let settings = settings.clone();
    host.run(routes, move || {
        let models = Arc::new(Models::start(&settings.encoder())?);
        follow_workers(&settings.worker, models.pool());
        let engine = Engine::open(storage, models.clone(), settings.engine())?;
        match models.encoder(models.default_name()) {
            // Their text has to stay readable, whatever became of the model.
            Err(error) if !engine.list_collections("", 1).is_empty() => {
                tracing::error!(%error, "cannot load the default model");
            }
            loaded => drop(loaded.map_err(EngineError::from)?),
        }
        Ok(engine)
    })
}
