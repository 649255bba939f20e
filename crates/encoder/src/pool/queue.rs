//! The texts that wait or run, each once however many calls want it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::Sender;

use super::batch::batch_mates;
use super::{BatchShape, Embedding, Input, Priority, RunError};
use crate::{EmbedError, Model};

/// A batch's mates are looked for among this many batches' worth of the oldest texts.
const LOOK_AHEAD_BATCHES: usize = 8;
/// The runs that a text gets, when they fail and when their workers vanish.
const MOST_FAILURES: u8 = 3;
const MOST_LOST_WORKERS: u8 = 16;

/// A model's id, and a text for it.
pub type JobKey = (u64, Input);

/// Lower goes first. The ticket makes it unique.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub priority: Priority,
    pub turn: u64,
    pub ticket: u64,
}

pub type Reply = Sender<Result<Embedding, EmbedError>>;

struct Job {
    model: Arc<Model>,
    tokens: usize,
    waiters: BTreeMap<Place, Reply>,
    /// The best of its waiters' places. Unset while it runs.
    queued_at: Option<Place>,
    failures: u8,
    lost_workers: u8,
}

/// The waiting jobs of one model. It exists only while there are some.
pub struct Line {
    pub model: Arc<Model>,
    waiting: BTreeMap<Place, JobKey>,
    /// Since when no device can run them.
    pub stranded_since: Option<Instant>,
}

impl Line {
    pub fn of(&self, priority: Priority) -> impl Iterator<Item = (&Place, &JobKey)> {
        let edge = |end| Place { priority, turn: end, ticket: end };
        self.waiting.range(edge(0)..=edge(u64::MAX))
    }
}

#[derive(Default)]
pub struct Queue {
    jobs: HashMap<JobKey, Job>,
    pub lines: BTreeMap<u64, Line>,
    /// Texts that were wanted while they already waited or ran.
    pub shared: u64,
}

impl Queue {
    pub fn join(&mut self, model: &Arc<Model>, key: &JobKey, place: Place, reply: Reply) {
        let is_running = self.jobs.get(key).map(|job| job.queued_at.is_none());
        self.shared += u64::from(is_running.is_some());
        let job = self.jobs.entry(key.clone()).or_insert_with(|| Job {
            model: model.clone(),
            tokens: model.splitter.estimate_tokens(&key.1.text),
            waiters: BTreeMap::new(),
            queued_at: None,
            failures: 0,
            lost_workers: 0,
        });
        job.waiters.insert(place, reply);
        if is_running != Some(true) {
            self.enqueue(key);
        }
    }

    pub fn leave(&mut self, key: &JobKey, place: Place) {
        let Some(job) = self.jobs.get_mut(key) else { return };
        if job.waiters.remove(&place).is_some() && job.queued_at.is_some() {
            self.enqueue(key);
        }
    }

    pub fn waiting(&self, priority: Priority) -> usize {
        self.lines.values().map(|line| line.of(priority).count()).sum()
    }

    pub fn has(&self, priority: Priority) -> bool {
        self.lines.values().any(|line| line.of(priority).next().is_some())
    }

    pub fn tokens(&self, key: &JobKey) -> usize {
        self.jobs.get(key).map_or(0, |job| job.tokens)
    }

    /// Marks the oldest job and its mates as running. It leaves a share for each other `free` slot.
    pub fn take(
        &mut self,
        model: u64,
        priority: Priority,
        mut shape: BatchShape,
        free: usize,
    ) -> Vec<JobKey> {
        let Some(line) = self.lines.get(&model) else { return Vec::new() };
        let look_ahead = if shape.max_texts > 1 { shape.max_texts * LOOK_AHEAD_BATCHES } else { 1 };
        let oldest = line.of(priority).map(|(_, key)| key).take(look_ahead);
        let mut oldest: Vec<(&JobKey, &Job)> =
            oldest.filter_map(|key| self.jobs.get_key_value(key)).collect();
        // A text whose batch failed runs alone, so that it can only fail itself.
        if oldest.first().is_some_and(|(_, job)| job.failures > 0) {
            oldest.truncate(1);
        } else {
            oldest.retain(|(_, job)| job.failures == 0);
        }
        let share = oldest.len().div_ceil(free.max(1)).max(shape.cheap_texts());
        shape.max_texts = shape.max_texts.min(share);
        let lengths: Vec<usize> = oldest.iter().map(|(_, job)| job.tokens).collect();
        let keys: Vec<JobKey> =
            batch_mates(&lengths, shape).into_iter().map(|at| oldest[at].0.clone()).collect();
        keys.iter().for_each(|key| self.dequeue(key));
        keys
    }

    pub fn answer(&mut self, key: &JobKey, answer: &Result<Embedding, EmbedError>) {
        self.dequeue(key);
        for reply in self.jobs.remove(key).into_iter().flat_map(|job| job.waiters.into_values()) {
            _ = reply.send(answer.clone());
        }
    }

    /// Queues a job again after its run failed, unless it has had its chances.
    pub fn retry(&mut self, key: &JobKey, error: &RunError) {
        let Some(job) = self.jobs.get_mut(key) else { return };
        let (count, most, reason) = match error {
            RunError::Failed(reason) => (&mut job.failures, MOST_FAILURES, reason),
            RunError::Away(reason) => (&mut job.lost_workers, MOST_LOST_WORKERS, reason),
        };
        *count += 1;
        if *count < most {
            return self.enqueue(key);
        }
        let error = match error {
            RunError::Failed(_) => EmbedError::failed(reason),
            RunError::Away(_) => {
                EmbedError::NoWorker { model: job.model.info.name.clone(), reasons: reason.clone() }
            }
        };
        self.answer(key, &Err(error));
    }

    pub fn fail_line(&mut self, model: u64, error: EmbedError) {
        let (line, error) = (self.lines.remove(&model), Err(error));
        line.iter().flat_map(|line| line.waiting.values()).for_each(|key| self.answer(key, &error));
    }

    /// Puts a job at its best waiter's place, or forgets it if all have left.
    fn enqueue(&mut self, key: &JobKey) {
        let stranded_since = self.lines.get(&key.0).and_then(|line| line.stranded_since);
        self.dequeue(key);
        let Some(job) = self.jobs.get_mut(key) else { return };
        job.queued_at = job.waiters.keys().next().copied();
        let Some(place) = job.queued_at else { return drop(self.jobs.remove(key)) };
        let line = self.lines.entry(key.0).or_insert_with(|| Line {
            model: job.model.clone(),
            waiting: BTreeMap::new(),
            stranded_since,
        });
        line.waiting.insert(place, key.clone());
    }

    fn dequeue(&mut self, key: &JobKey) {
        let place = self.jobs.get_mut(key).and_then(|job| job.queued_at.take());
        if let Some((place, line)) = place.zip(self.lines.get_mut(&key.0)) {
            line.waiting.remove(&place);
            if line.waiting.is_empty() {
                self.lines.remove(&key.0);
            }
        }
    }
}
