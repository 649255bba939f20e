//! Decides which texts run next, and where. It has no timer: a batch is whatever
//! has gathered by the time a slot is free.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::queue::{JobKey, Line, Queue};
use super::{BatchShape, Device, DeviceId, DeviceStatus, Embedding, Offer, Priority, RunError};
use crate::{EmbedError, Model, PoolSettings};

/// By priority: a class that waits is served after being passed over for this many batches.
const PATIENCE: [usize; 3] = [usize::MAX, 4, 16];
/// A search pauses between rounds. Bulk work that took its slots then would delay every round.
const SLOTS_KEPT_PER_SEARCH: usize = 4;
const LONGEST_PAUSE: Duration = Duration::from_millis(25);
/// For this long after a search, bulk batches stay short, since the next search waits for one.
const SEARCHES_ARE_RECENT: Duration = Duration::from_secs(10);
/// A device leaves a search's texts to one that would be done with all of them this much sooner.
const OUTCLASSED_BY: f64 = 4.0;
/// After a failed batch a device is passed over for this long, doubled for each failure in a row.
const FIRST_REST: Duration = Duration::from_millis(250);
const MOST_REST_DOUBLINGS: u32 = 6;
const PACE_IS_FRESH: Duration = Duration::from_secs(10);

pub struct Attached {
    pub device: Arc<dyn Device>,
    pub status: DeviceStatus,
    /// Seconds a token, and when that was measured.
    pace: Option<(f64, Instant)>,
    /// Failed batches in a row, and when the last one ended.
    failing: Option<(u32, Instant)>,
}

impl Attached {
    fn free(&self) -> usize {
        self.device.slots().saturating_sub(self.status.running)
    }

    /// 0 unless it is resting.
    fn suspicion(&self) -> u32 {
        let rest = |count: u32| FIRST_REST * (1 << count.min(MOST_REST_DOUBLINGS));
        self.failing.filter(|&(count, when)| when.elapsed() < rest(count - 1)).map_or(0, |it| it.0)
    }

    fn load(&self) -> f64 {
        (self.status.running + self.device.backlog()) as f64 / self.device.slots().max(1) as f64
    }

    pub fn shape(&self, model: &Arc<Model>) -> Option<BatchShape> {
        match self.device.offer(model) {
            Offer::Ready(shape) => Some(shape),
            _ => None,
        }
    }

    fn seconds_for(&self, model: &Arc<Model>, tokens: usize) -> Option<f64> {
        let (pace, _) = self.pace.filter(|(_, when)| when.elapsed() < PACE_IS_FRESH)?;
        Some(pace * (self.shape(model)?.overhead_tokens + tokens) as f64)
    }
}

pub struct Batch {
    pub number: u64,
    pub device: Arc<dyn Device>,
    pub model: Arc<Model>,
    pub keys: Vec<JobKey>,
    pub priority: Priority,
}

struct Running {
    device: DeviceId,
    keys: Vec<JobKey>,
    priority: Priority,
    /// With the batch's fixed cost.
    tokens: usize,
    start: Instant,
}

pub type Answers = Result<Vec<Result<Embedding, EmbedError>>, RunError>;

#[derive(Default)]
pub struct Schedule {
    pub queue: Queue,
    pub devices: BTreeMap<DeviceId, Attached>,
    /// By priority, the calls that have been admitted.
    pub callers: [usize; 3],
    running: HashMap<u64, Running>,
    passed_over: [usize; 3],
    last_search: Option<Instant>,
    last_number: u64,
}

impl Schedule {
    pub fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub fn attach(&mut self, device: Arc<dyn Device>) -> DeviceId {
        let id = DeviceId(self.next_number());
        self.devices.insert(
            id,
            Attached { device, status: DeviceStatus::default(), pace: None, failing: None },
        );
        id
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_empty()
    }

    pub fn next_batch(&mut self) -> Option<Batch> {
        let mut free: Vec<_> = self.devices.iter().filter(|(_, it)| it.free() > 0).collect();
        // Between equals, the one that has done least goes first, which spreads a light load.
        free.sort_by(|(_, a), (_, b)| {
            a.load().total_cmp(&b.load()).then(a.status.busy.cmp(&b.status.busy))
        });
        let is_due =
            |priority: Priority| self.passed_over[priority as usize] >= PATIENCE[priority as usize];
        let mut order = Priority::ALL;
        order.sort_by_key(|&priority| !is_due(priority));
        let may_start = |&priority: &Priority| {
            priority == Priority::Search || is_due(priority) || !self.are_slots_kept_for_searches()
        };
        let (priority, (device, model, shape)) =
            order.into_iter().filter(may_start).find_map(|priority| {
                let first = free.iter().find_map(|&(&id, attached)| {
                    let (line, shape) = self.first_line(attached, priority)?;
                    Some((id, line.model.clone(), shape))
                });
                Some((priority, first?))
            })?;
        let ready = free.iter().filter(|(_, it)| it.shape(&model).is_some());
        let free_slots = ready.map(|(_, it)| it.free()).sum();
        self.start(device, model, priority, shape, free_slots)
    }

    /// The model whose text has waited longest, of those that this device should run.
    fn first_line(&self, attached: &Attached, priority: Priority) -> Option<(&Line, BatchShape)> {
        let runnable = self.queue.lines.values().filter_map(|line| {
            let (place, _) = line.of(priority).next()?;
            let shape = attached.shape(&line.model)?;
            // One that fails everything at once would otherwise get every retry, being idle.
            let suspicion = attached.suspicion();
            let is_sounder = |other: &Attached| {
                other.suspicion() < suspicion && other.shape(&line.model).is_some()
            };
            if suspicion > 0 && self.devices.values().any(is_sounder) {
                return None;
            }
            (priority != Priority::Search || !self.is_outclassed(attached, line))
                .then_some((place, line, shape))
        });
        runnable.min_by_key(|(place, ..)| *place).map(|(_, line, shape)| (line, shape))
    }

    fn is_outclassed(&self, attached: &Attached, line: &Line) -> bool {
        let tokens = || line.of(Priority::Search).map(|(_, key)| self.queue.tokens(key));
        let one = tokens().next().and_then(|first| attached.seconds_for(&line.model, first));
        let Some(one) = one.filter(|_| self.devices.len() > 1) else { return false };
        let all = tokens().sum();
        let sound = self.devices.values().filter(|it| it.suspicion() == 0);
        let mut times = sound.filter_map(|it| it.seconds_for(&line.model, all));
        times.any(|seconds| seconds * OUTCLASSED_BY < one)
    }

    fn are_slots_kept_for_searches(&self) -> bool {
        let bulk = self.running.values().filter(|it| it.priority != Priority::Search).count();
        let is_searching = bulk < self.running.len()
            || self.last_search.is_some_and(|end| end.elapsed() < LONGEST_PAUSE);
        let slots: usize = self.devices.values().map(|it| it.device.slots()).sum();
        let kept = self.callers[Priority::Search as usize] * SLOTS_KEPT_PER_SEARCH;
        is_searching && kept > 0 && bulk + kept >= slots
    }

    fn start(
        &mut self,
        device: DeviceId,
        model: Arc<Model>,
        priority: Priority,
        mut shape: BatchShape,
        free_slots: usize,
    ) -> Option<Batch> {
        let is_searched = self.last_search.is_some_and(|end| end.elapsed() < SEARCHES_ARE_RECENT);
        if priority != Priority::Search && is_searched {
            shape.max_tokens = shape.max_tokens.min(shape.overhead_tokens);
        }
        let keys = self.queue.take(model.id(), priority, shape, free_slots);
        for other in Priority::ALL {
            let is_passed_over = other != priority && self.queue.has(other);
            let count = &mut self.passed_over[other as usize];
            *count = if is_passed_over { *count + 1 } else { 0 };
        }
        let tokens =
            shape.overhead_tokens + keys.iter().map(|it| self.queue.tokens(it)).sum::<usize>();
        let number = self.next_number();
        let attached = self.devices.get_mut(&device)?;
        attached.status.running += 1;
        let running =
            Running { device, keys: keys.clone(), priority, tokens, start: Instant::now() };
        self.running.insert(number, running);
        Some(Batch { number, device: attached.device.clone(), model, keys, priority })
    }

    /// Does nothing for a batch that was given up.
    pub fn finish(&mut self, number: u64, answers: Answers) {
        let Some(running) = self.running.remove(&number) else { return };
        let now = Instant::now();
        if running.priority == Priority::Search {
            self.last_search = Some(now);
        }
        if let Some(attached) = self.devices.get_mut(&running.device) {
            let (status, took) = (&mut attached.status, now - running.start);
            status.running -= 1;
            status.busy += took;
            if answers.is_ok() {
                attached.failing = None;
                status.count_batch(running.keys.len());
                let pace = took.as_secs_f64() / running.tokens.max(1) as f64;
                let before = attached.pace.map_or(pace, |(before, _)| before);
                attached.pace = Some((before + (pace - before) / 4.0, now));
            } else {
                status.failures += 1;
                // One that went away says by itself when it is back.
                if let Err(RunError::Failed(_)) = answers {
                    attached.failing =
                        Some((attached.failing.map_or(1, |it| it.0.saturating_add(1)), now));
                }
            }
        }
        match answers {
            Ok(answers) => {
                running.keys.iter().zip(&answers).for_each(|(key, it)| self.queue.answer(key, it));
            }
            Err(error) => running.keys.iter().for_each(|key| self.queue.retry(key, &error)),
        }
    }

    /// Takes back batches that hang, and fails texts that nothing will run.
    pub fn give_up_overdue(&mut self, settings: &PoolSettings) {
        let hanging =
            self.running.iter().filter(|(_, it)| it.start.elapsed() > settings.batch_timeout);
        for number in hanging.map(|(&number, _)| number).collect::<Vec<_>>() {
            let reason = format!("a batch gave no answer in {:?}", settings.batch_timeout);
            tracing::warn!("{reason}; its worker is replaced");
            self.finish(number, Err(RunError::Failed(reason)));
        }
        let mut hopeless = Vec::new();
        for (&id, line) in &mut self.queue.lines {
            match why_stranded(&self.devices, &line.model) {
                None => line.stranded_since = None,
                Some((error, may_return)) => {
                    let waited = line.stranded_since.get_or_insert_with(Instant::now).elapsed();
                    if !may_return || waited >= settings.worker_wait {
                        hopeless.push((id, error));
                    }
                }
            }
        }
        hopeless.into_iter().for_each(|(model, error)| self.queue.fail_line(model, error));
    }
}

/// Also says whether waiting may help.
fn why_stranded(
    devices: &BTreeMap<DeviceId, Attached>,
    model: &Arc<Model>,
) -> Option<(EmbedError, bool)> {
    let (mut away, mut refusals) = (Vec::new(), Vec::new());
    for Attached { device, .. } in devices.values() {
        match device.offer(model) {
            Offer::Ready(_) | Offer::Pending => return None,
            Offer::Away(reason) => away.push(format!("{}: {reason}", device.name())),
            Offer::Refused(reason) => refusals.push(format!("{}: {reason}", device.name())),
        }
    }
    let model = model.info.name.clone();
    let (may_return, is_refused) = (!away.is_empty() || refusals.is_empty(), !refusals.is_empty());
    let reasons = [refusals, away].concat().join("; ");
    let error = match reasons.is_empty() {
        true => EmbedError::NoWorker { model, reasons: "none has been found".into() },
        false if is_refused => EmbedError::Refused { model, reasons },
        false => EmbedError::NoWorker { model, reasons },
    };
    Some((error, may_return))
}
