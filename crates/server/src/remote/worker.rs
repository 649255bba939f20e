//! One remote worker: its health, the models that it has been checked for, and its batches.

use std::collections::HashMap;
use std::error::Error;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use featherdex_api::KeyedChannel;
use featherdex_api::v1::worker_service_client::WorkerServiceClient;
use featherdex_api::v1::{DescribeRequest, DescribeResponse, EmbedRequest};
use featherdex_encoder::{BatchShape, Device, Input, Model, Offer, Pool, Priority, RunError};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Notify, oneshot};
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::worker::messages;

const CHECK_EVERY: Duration = Duration::from_secs(1);
const CHECK_WHILE_AWAY_EVERY: Duration = Duration::from_millis(250);
const CHECK_TIMEOUT: Duration = Duration::from_secs(5);
/// The worker may have to download the model.
const DESCRIBE_TIMEOUT: Duration = Duration::from_secs(600);
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(5);
/// So that a worker cannot make the pool start threads without end.
const MOST_SLOTS: u32 = 1024;

pub struct RemoteWorker {
    address: SocketAddr,
    channel: KeyedChannel,
    runtime: Handle,
    pool: Weak<Pool>,
    state: Mutex<State>,
    /// Hurries the monitor, when there is a model to ask about.
    is_wanted: Notify,
}

#[derive(Default)]
struct State {
    away: Option<String>,
    /// Counts the times it went away, so that an answer from before is not believed.
    absences: u64,
    slots: usize,
    backlog: usize,
    models: HashMap<u64, Checked>,
}

struct Checked {
    model: Weak<Model>,
    offer: Offer,
    /// When to ask the worker about it.
    due: Option<Instant>,
}

impl RemoteWorker {
    pub fn new(address: SocketAddr, channel: KeyedChannel, pool: &Arc<Pool>) -> Arc<Self> {
        let (runtime, pool, state) = (Handle::current(), Arc::downgrade(pool), Mutex::default());
        Arc::new(Self { address, channel, runtime, pool, state, is_wanted: Notify::new() })
    }

    pub async fn monitor(self: Arc<Self>) {
        loop {
            match self.check_health().await {
                Err(reason) => {
                    self.go_away(reason);
                    self.wake_pool();
                    tokio::time::sleep(CHECK_WHILE_AWAY_EVERY).await;
                }
                Ok(()) => {
                    self.ask_about_models();
                    self.wake_pool();
                    _ = tokio::time::timeout(CHECK_EVERY, self.is_wanted.notified()).await;
                }
            }
        }
    }

    async fn check_health(&self) -> Result<(), String> {
        let service = featherdex_api::v1::worker_service_server::SERVICE_NAME.to_owned();
        let mut client = HealthClient::new(self.channel.clone());
        let check =
            tokio::time::timeout(CHECK_TIMEOUT, client.check(HealthCheckRequest { service }));
        match check.await.map_err(|_| "it does not answer")? {
            Ok(reply) if reply.get_ref().status() == ServingStatus::Serving => Ok(()),
            Ok(_) => Err("it is starting or stopping".into()),
            Err(status) if status.code() == Code::NotFound => Err("it is not a worker".into()),
            Err(status) => Err(cause(&status)),
        }
    }

    fn ask_about_models(self: &Arc<Self>) {
        let mut state = self.state.lock();
        if state.away.take().is_some() {
            tracing::info!(worker = %self.address, "the worker is back");
        }
        // A worker that gets no batches would otherwise keep its last figure for ever.
        state.backlog = 0;
        state.models.retain(|_, checked| checked.model.strong_count() > 0);
        let absences = state.absences;
        for checked in state.models.values_mut() {
            let due = checked.due.take_if(|due| *due <= Instant::now());
            if let Some(model) = due.and_then(|_| checked.model.upgrade()) {
                tokio::spawn(self.clone().describe(model, absences));
            }
        }
    }

    async fn describe(self: Arc<Self>, model: Arc<Model>, absences: u64) {
        let (mut client, name) = (self.client(), model.info.name.clone());
        let reply = client.describe(DescribeRequest { model: name.clone() });
        let reply = tokio::time::timeout(DESCRIBE_TIMEOUT, reply).await;
        let (offer, slots) = match reply
            .unwrap_or_else(|_| Err(Status::unavailable("it timed out")))
        {
            Ok(reply) => (offer(&model, reply.get_ref()), reply.get_ref().slots.min(MOST_SLOTS)),
            Err(status) if is_passing(&status) => return self.go_away(cause(&status)),
            Err(status) if status.code() == Code::Unauthenticated => {
                (Offer::Refused("it wants another key; set --worker-api-key".into()), 0)
            }
            Err(status) => (Offer::Refused(cause(&status)), 0),
        };
        let mut state = self.state.lock();
        if state.absences != absences {
            return;
        }
        let is_news = state.models.get(&model.id()).is_none_or(|it| it.offer != offer);
        let mut due = None;
        if let Offer::Refused(reason) = &offer {
            if is_news {
                tracing::error!(worker = %self.address, model = name, "not using the worker: {reason}");
            }
            due = Some(Instant::now() + ASK_AGAIN_AFTER);
        } else {
            tracing::info!(worker = %self.address, model = name, slots, "using the worker");
            state.slots = slots.max(1) as usize;
        }
        state.models.insert(model.id(), Checked { model: Arc::downgrade(&model), offer, due });
        drop(state);
        self.wake_pool();
    }

    /// What comes back may be another process, so all that was known is forgotten.
    fn go_away(&self, reason: String) {
        let mut state = self.state.lock();
        if state.away.is_none() {
            tracing::warn!(worker = %self.address, "the worker is away: {reason}");
        }
        *state = State { away: Some(reason), absences: state.absences + 1, ..State::default() };
    }

    /// Never under the state's lock, which the pool takes under its own.
    fn wake_pool(&self) {
        self.pool.upgrade().inspect(|pool| pool.wake());
    }

    fn client(&self) -> WorkerServiceClient<KeyedChannel> {
        WorkerServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }
}

fn offer(model: &Model, reply: &DescribeResponse) -> Offer {
    let (theirs, ours) = (&reply.fingerprint, &model.info.fingerprint);
    if theirs != ours {
        return Offer::Refused(format!(
            "its model has the fingerprint {theirs}, and the server's {ours}. Give both the same \
             files and model settings"
        ));
    }
    let Some(theirs) = messages::weights_from(reply.weights()) else {
        return Offer::Refused("it does not say which weights it runs".into());
    };
    let ours = model.settle_weights(theirs);
    if theirs != ours {
        return Offer::Refused(format!(
            "it runs {theirs} weights, and the server {ours}. Start both with the same --weights"
        ));
    }
    Offer::Ready(BatchShape {
        max_texts: (reply.batch_size as usize).clamp(1, messages::MOST_TEXTS),
        max_tokens: reply.batch_tokens as usize,
        overhead_tokens: reply.overhead_tokens as usize,
    })
}

/// A status with a source was made here, for a connection that failed.
fn is_passing(status: &Status) -> bool {
    let codes = [Code::Unavailable, Code::Cancelled, Code::ResourceExhausted, Code::Unknown];
    status.source().is_some() || codes.contains(&status.code())
}

fn cause(status: &Status) -> String {
    let root = std::iter::successors(status.source(), |&error| error.source()).last();
    root.map_or_else(|| status.message().to_owned(), ToString::to_string)
}

impl Device for RemoteWorker {
    fn name(&self) -> String {
        self.address.to_string()
    }

    fn slots(&self) -> usize {
        self.state.lock().slots
    }

    fn backlog(&self) -> usize {
        self.state.lock().backlog
    }

    fn offer(&self, model: &Arc<Model>) -> Offer {
        let mut state = self.state.lock();
        if let Some(reason) = &state.away {
            return Offer::Away(reason.clone());
        }
        let checked = state.models.entry(model.id()).or_insert_with(|| {
            self.is_wanted.notify_one();
            let (model, due) = (Arc::downgrade(model), Some(Instant::now()));
            Checked { model, offer: Offer::Pending, due }
        });
        checked.offer.clone()
    }

    fn run(
        &self,
        model: &Model,
        inputs: &[Input],
        priority: Priority,
    ) -> Result<Vec<Vec<f32>>, RunError> {
        let request = EmbedRequest {
            model: model.info.name.clone(),
            fingerprint: model.info.fingerprint.clone(),
            weights: messages::weights_to(model.weights()).into(),
            texts: inputs.iter().map(messages::text_to).collect(),
            kind: messages::kind_to(priority).into(),
        };
        let ((sender, reply), mut client) = (oneshot::channel(), self.client());
        self.runtime.spawn(async move { _ = sender.send(client.embed(request).await) });
        match reply.blocking_recv().unwrap_or_else(|_| Err(Status::cancelled("the server stops"))) {
            Ok(reply) => {
                let reply = reply.into_inner();
                self.state.lock().backlog = reply.waiting_texts as usize / inputs.len().max(1);
                Ok(reply.vectors.into_iter().map(|vector| vector.values).collect())
            }
            Err(status) if status.code() == Code::Internal && !is_passing(&status) => {
                Err(RunError::Failed(format!("{}: {}", self.address, status.message())))
            }
            Err(status) => {
                self.go_away(cause(&status));
                Err(RunError::Away(format!("{}: {}", self.address, cause(&status))))
            }
        }
    }
}
