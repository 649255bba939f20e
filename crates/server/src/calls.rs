//! Runs one RPC's blocking work, and stops it when the caller leaves or its deadline passes.

use std::sync::Arc;

use featherdex_engine::Cancel;
use tokio::sync::watch;
use tonic::{Request, Response, Status};

use crate::deadline::Deadline;

pub type Reply<T> = Result<Response<T>, Status>;

pub struct Calls<T> {
    /// Unset while the model loads. Calls wait for it.
    pub loaded: watch::Receiver<Option<Arc<T>>>,
}

impl<T: Send + Sync + 'static> Calls<T> {
    pub async fn run<In: Send + 'static, Out: Send + 'static>(
        &self,
        request: Request<In>,
        work: impl FnOnce(&T, In, &Cancel) -> Result<Out, Status> + Send + 'static,
    ) -> Reply<Out> {
        let deadline = request.extensions().get::<Deadline>().copied();
        // A caller who leaves drops this future, and the guard with it. A write
        // that has reached the log by then still finishes on its thread.
        let (cancel, _guard) = Cancel::new();
        let answer = async {
            let loaded =
                self.loaded.clone().wait_for(Option::is_some).await.ok().and_then(|it| it.clone());
            let loaded =
                loaded.ok_or_else(|| Status::unavailable("the server is shutting down"))?;
            let blocking = tokio::task::spawn_blocking(move || {
                cancel.check().map_err(|error| Status::cancelled(error.to_string()))?;
                work(&loaded, request.into_inner(), &cancel)
            });
            blocking.await.map_err(|_| Status::internal("the call panicked"))?.map(Response::new)
        };
        match deadline {
            Some(Deadline(at)) => tokio::time::timeout_at(at, answer)
                .await
                .unwrap_or_else(|_| Err(Status::deadline_exceeded("the deadline passed"))),
            None => answer.await,
        }
    }
}
