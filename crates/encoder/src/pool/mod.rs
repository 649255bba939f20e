//! The one pool that all models and devices share: admission, tickets, and the threads
//! that run what the schedule picks.

mod batch;
mod device;
mod queue;
mod schedule;
mod status;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, select};
use parking_lot::Mutex;

use crate::{Cancel, EmbedError, Model};
pub(crate) use batch::batch_mates;
pub use device::{BatchShape, Device, Input, Offer, Priority, Role, RunError};
use queue::{JobKey, Place};
use schedule::{Answers, Batch, Schedule};
pub use status::{DeviceStatus, PoolStatus};

const WATCH_EVERY: Duration = Duration::from_millis(100);
/// ONNX Runtime must not be in the middle of a run when the process exits.
const LAST_WAIT: Duration = Duration::from_secs(2);

/// A unit vector, or a reranker's one score.
pub type Embedding = Arc<[f32]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DeviceId(u64);

#[derive(Clone, Copy, Debug)]
pub struct PoolSettings {
    /// Searches that may use or wait for the workers at once, and as many writes.
    pub queue_limit: usize,
    /// How long texts wait when every worker is away.
    pub worker_wait: Duration,
    /// A batch that takes longer counts as hanging.
    pub batch_timeout: Duration,
}

impl Default for PoolSettings {
    fn default() -> Self {
        Self {
            queue_limit: 128,
            worker_wait: Duration::from_secs(10),
            batch_timeout: Duration::from_secs(120),
        }
    }
}

#[derive(Default)]
struct State {
    schedule: Schedule,
    idle_threads: usize,
    refused_calls: u64,
}

pub struct Pool {
    settings: PoolSettings,
    state: Mutex<State>,
    /// Threads belong to no device, so one that hangs costs no slot.
    batches: (Sender<Batch>, Receiver<Batch>),
    me: Weak<Self>,
}

/// A claim on one embedding. Dropping the last claim withdraws the work, unless it has begun.
pub struct Ticket {
    pool: Arc<Pool>,
    key: JobKey,
    place: Place,
    reply: Receiver<Result<Embedding, EmbedError>>,
    is_answered: bool,
}

impl Ticket {
    pub fn is_ready(&self) -> bool {
        !self.reply.is_empty()
    }

    pub fn wait(mut self, cancel: &Cancel) -> Result<Embedding, EmbedError> {
        cancel.check()?;
        select! {
            recv(self.reply) -> reply => {
                self.is_answered = true;
                reply.unwrap_or_else(|_| Err(EmbedError::failed("its workers stopped")))
            }
            recv(cancel.0) -> _ => Err(EmbedError::Cancelled),
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.is_answered {
            self.pool.state.lock().schedule.queue.leave(&self.key, self.place);
        }
    }
}

impl Pool {
    pub fn start(settings: PoolSettings) -> std::io::Result<Arc<Self>> {
        let pool = Arc::new_cyclic(|me| Self {
            settings,
            state: Mutex::default(),
            batches: crossbeam_channel::unbounded(),
            me: me.clone(),
        });
        let watched = pool.me.clone();
        std::thread::Builder::new().name("encoder-watch".into()).spawn(move || {
            while watched.upgrade().map(|pool| pool.wake()).is_some() {
                std::thread::sleep(WATCH_EVERY);
            }
        })?;
        Ok(pool)
    }

    pub fn attach(&self, device: Arc<dyn Device>) -> DeviceId {
        let id = self.state.lock().schedule.attach(device);
        self.wake();
        id
    }

    /// Its batches under way still finish.
    pub fn detach(&self, device: DeviceId) {
        let detached = self.state.lock().schedule.devices.remove(&device);
        drop(detached);
    }

    /// A device calls this when its slots or offers have changed.
    pub fn wake(&self) {
        let mut state = self.state.lock();
        state.schedule.give_up_overdue(&self.settings);
        self.dispatch(&mut state);
    }

    pub fn status(&self) -> PoolStatus {
        let State { schedule, refused_calls, .. } = &*self.state.lock();
        let devices = schedule.devices.values().map(|it| DeviceStatus {
            name: it.device.name(),
            slots: it.device.slots(),
            ..it.status.clone()
        });
        PoolStatus {
            devices: devices.collect(),
            waiting_texts: Priority::ALL.map(|priority| schedule.queue.waiting(priority)),
            shared_texts: schedule.queue.shared,
            refused_calls: *refused_calls,
        }
    }

    /// Gives the batches under way a moment to end.
    pub(crate) fn drain(&self) {
        let start = Instant::now();
        while !self.state.lock().schedule.is_idle() && start.elapsed() < LAST_WAIT {
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub(crate) fn devices(&self) -> Vec<Arc<dyn Device>> {
        self.state.lock().schedule.devices.values().map(|it| it.device.clone()).collect()
    }

    /// The slots and batch shape of each device that can run `model` now.
    pub(crate) fn shapes(&self, model: &Arc<Model>) -> Vec<(usize, BatchShape)> {
        let state = self.state.lock();
        let devices = state.schedule.devices.values();
        devices.filter_map(|it| Some((it.device.slots(), it.shape(model)?))).collect()
    }

    /// Upkeep is never refused, since the server itself decides how much of it there is.
    pub(crate) fn admit(&self, priority: Priority) -> Result<(), EmbedError> {
        let (mut state, limit) = (self.state.lock(), self.settings.queue_limit);
        if priority != Priority::Upkeep && state.schedule.callers[priority as usize] >= limit {
            state.refused_calls += 1;
            let kind = if priority == Priority::Search { "searches" } else { "writes" };
            return Err(EmbedError::Busy { kind, limit });
        }
        state.schedule.callers[priority as usize] += 1;
        Ok(())
    }

    pub(crate) fn dismiss(&self, priority: Priority) {
        let mut state = self.state.lock();
        state.schedule.callers[priority as usize] -= 1;
        self.dispatch(&mut state);
    }

    /// Queues all inputs before any runs, so that they can share a batch. An unset
    /// `turn` is set to one behind all others.
    pub(crate) fn submit(
        self: &Arc<Self>,
        model: &Arc<Model>,
        inputs: Vec<Input>,
        priority: Priority,
        turn: &mut Option<u64>,
    ) -> Vec<Ticket> {
        let mut state = self.state.lock();
        let schedule = &mut state.schedule;
        let turn = *turn.get_or_insert_with(|| schedule.next_number());
        let tickets = inputs.into_iter().map(|input| {
            let (key, (sender, reply)) = ((model.id(), input), crossbeam_channel::bounded(1));
            let place = Place { priority, turn, ticket: schedule.next_number() };
            schedule.queue.join(model, &key, place, sender);
            Ticket { pool: self.clone(), key, place, reply, is_answered: false }
        });
        let tickets = tickets.collect();
        self.dispatch(&mut state);
        tickets
    }

    fn dispatch(&self, state: &mut State) {
        while let Some(batch) = state.schedule.next_batch() {
            if state.idle_threads > 0 {
                state.idle_threads -= 1;
            } else if let Err(error) = self.add_thread() {
                let error = RunError::Failed(format!("cannot start a thread: {error}"));
                state.schedule.finish(batch.number, Err(error));
                continue;
            }
            _ = self.batches.0.send(batch);
        }
    }

    fn add_thread(&self) -> std::io::Result<()> {
        let (me, batches) = (self.me.clone(), self.batches.1.clone());
        let work = move || {
            for batch in batches {
                let mut next = Some(batch);
                while let Some(batch) = next {
                    let answers = run(&batch);
                    next = me.upgrade().and_then(|pool| pool.finish(batch.number, answers));
                }
            }
        };
        std::thread::Builder::new().name("encoder".into()).spawn(work).map(drop)
    }

    /// Returns the calling thread's next batch, which spares it a sleep and a change of core.
    fn finish(&self, number: u64, answers: Answers) -> Option<Batch> {
        let mut state = self.state.lock();
        state.schedule.finish(number, answers);
        let next = state.schedule.next_batch();
        state.idle_threads += usize::from(next.is_none());
        self.dispatch(&mut state);
        next
    }
}

fn run(Batch { device, model, keys, priority, .. }: &Batch) -> Answers {
    let inputs: Vec<Input> = keys.iter().map(|(_, input)| input.clone()).collect();
    let vectors = catch_unwind(AssertUnwindSafe(|| device.run(model, &inputs, *priority)))
        .unwrap_or_else(|_| Err(RunError::Failed("a worker panicked".into())))
        .inspect_err(|error| {
            if let RunError::Failed(reason) = error {
                tracing::warn!(device = device.name(), reason, "a batch failed");
            }
        })?;
    if vectors.len() != inputs.len() {
        return Err(RunError::Failed("a worker gave the wrong number of vectors".into()));
    }
    let answer = |vector: &Vec<f32>| match vector[..] {
        [score] if model.info.is_reranker() && score.is_finite() => Ok([score].into()),
        _ => normalise(vector, model.info.dimension),
    };
    Ok(vectors.iter().map(answer).collect())
}

fn normalise(vector: &[f32], dimension: usize) -> Result<Embedding, EmbedError> {
    let length = vector.iter().map(|value| value * value).sum::<f32>().sqrt();
    if vector.len() != dimension || !length.is_normal() {
        return Err(EmbedError::BadVector);
    }
    Ok(vector.iter().map(|value| value / length).collect())
}
