//! Worker threads, and the tickets that wait for them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, select};

use crate::queue::Queue;
use crate::{Cancel, EmbedError};

/// A unit vector.
pub type Embedding = Arc<[f32]>;

/// Some models read queries and passages with different prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Query,
    Passage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    Search,
    Write,
    Upkeep,
}

/// What one worker runs.
pub trait Backend: Send {
    /// The vector need not be normalised.
    fn embed(&mut self, text: &str, role: Role) -> Result<Vec<f32>, EmbedError>;
}

struct Job {
    /// The ticket owns the text, so dropping the ticket withdraws the job.
    text: Weak<str>,
    role: Role,
    reply: Sender<Result<Embedding, EmbedError>>,
}

/// A claim on one embedding. Dropping it withdraws the work, unless it has begun.
pub struct Ticket {
    _text: Arc<str>,
    reply: Receiver<Result<Embedding, EmbedError>>,
}

impl Ticket {
    pub fn wait(self, cancel: &Cancel) -> Result<Embedding, EmbedError> {
        cancel.check()?;
        select! {
            recv(self.reply) -> reply => reply.unwrap_or_else(|_| Err(EmbedError::failed("its workers stopped"))),
            recv(cancel.0) -> _ => Err(EmbedError::Cancelled),
        }
    }
}

pub struct Pool {
    queue: Arc<Queue<Job>>,
    workers: Vec<JoinHandle<()>>,
}

impl Pool {
    pub fn start(backends: Vec<Box<dyn Backend>>, dimension: usize) -> std::io::Result<Self> {
        let mut pool = Self { queue: Arc::new(Queue::new()), workers: Vec::new() };
        for (number, backend) in backends.into_iter().enumerate() {
            let queue = pool.queue.clone();
            let thread = std::thread::Builder::new().name(format!("encoder-{number}"));
            pool.workers.push(thread.spawn(move || work(&queue, backend, dimension))?);
        }
        Ok(pool)
    }

    pub fn workers(&self) -> usize {
        self.workers.len()
    }

    pub fn submit(&self, text: &str, role: Role, priority: Priority) -> Ticket {
        let text = Arc::from(text);
        let (reply, receiver) = crossbeam_channel::bounded(1);
        self.queue.push(priority, Job { text: Arc::downgrade(&text), role, reply });
        Ticket { _text: text, reply: receiver }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.queue.close();
        self.workers.drain(..).for_each(|worker| _ = worker.join());
    }
}

fn work(queue: &Queue<Job>, mut backend: Box<dyn Backend>, dimension: usize) {
    while let Some(job) = queue.pop() {
        let Some(text) = job.text.upgrade() else { continue };
        let vector = catch_unwind(AssertUnwindSafe(|| backend.embed(&text, job.role)))
            .unwrap_or_else(|_| Err(EmbedError::failed("a worker panicked")));
        _ = job.reply.send(vector.and_then(|vector| normalise(&vector, dimension)));
    }
}

fn normalise(vector: &[f32], dimension: usize) -> Result<Embedding, EmbedError> {
    let length = vector.iter().map(|value| value * value).sum::<f32>().sqrt();
    if vector.len() != dimension || !length.is_normal() {
        return Err(EmbedError::BadVector);
    }
    Ok(vector.iter().map(|value| value / length).collect())
}
