//! Runs one RPC's blocking work, and stops it when the caller leaves or its deadline passes.

use std::sync::Arc;
use std::time::Duration;

use featherdex_encoder::EmbedError;
use featherdex_engine::Cancel;
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};
use tracing::{Instrument, Span};

use crate::deadline::Deadline;
use crate::metrics::Metrics;

/// A client that neither sends nor reads for this long loses its call, and the place that it held.
pub const LONGEST_STALL: Duration = Duration::from_secs(120);

/// Before each gRPC message: a flag, then the length.
pub const MESSAGE_PREFIX_BYTES: usize = 5;

pub fn stalled() -> Status {
    Status::deadline_exceeded(format!("the client sent nothing for {LONGEST_STALL:?}"))
}

pub type Reply<T> = Result<Response<T>, Status>;
pub type ReplyStream<T> = ReceiverStream<Result<T, Status>>;

/// The blocking end of a streamed reply.
pub struct Sink<T>(mpsc::Sender<Result<T, Status>>);

impl<T> Clone for Sink<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Sink<T> {
    pub fn new() -> (Self, ReplyStream<T>) {
        let (sender, receiver) = mpsc::channel(2);
        (Self(sender), receiver.into())
    }

    /// Waits for a slow reader, and fails once it has left or stalled.
    pub fn send(&self, message: T) -> featherdex_engine::Result<()> {
        let sent = self.0.send_timeout(Ok(message), LONGEST_STALL);
        tokio::runtime::Handle::current().block_on(sent).map_err(|_| EmbedError::Cancelled.into())
    }
}

pub struct Calls<T> {
    /// Unset while the model loads. Calls wait for it.
    pub loaded: watch::Receiver<Option<Arc<T>>>,
    pub metrics: Arc<Metrics>,
}

impl<T> Clone for Calls<T> {
    fn clone(&self) -> Self {
        Self { loaded: self.loaded.clone(), metrics: self.metrics.clone() }
    }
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
            let span = Span::current();
            let blocking = tokio::task::spawn_blocking(move || {
                let _inside = span.enter();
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

    /// Runs `work` in the background, and ends the stream with its error if it has one.
    pub fn run_for_stream<In: Send + 'static, Out: Send + 'static>(
        &self,
        request: Request<In>,
        work: impl FnOnce(&T, In, &Cancel) -> Result<(), Status> + Send + 'static,
        Sink(sender): Sink<Out>,
    ) {
        let calls = self.clone();
        let task = async move {
            let result = tokio::select! {
                result = calls.run(request, work) => result,
                () = sender.closed() => return,
            };
            if let Err(status) = result {
                _ = sender.send(Err(status)).await;
            }
        };
        tokio::spawn(task.in_current_span());
    }
}
