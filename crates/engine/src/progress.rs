//! How far a collection's adds and its indexing have come.

use parking_lot::Mutex;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub done_passages: u64,
    pub total_passages: u64,
}

/// The sum over the tasks under way.
#[derive(Default)]
pub struct Tally(Mutex<Progress>);

impl Tally {
    pub fn read(&self) -> Option<Progress> {
        Some(*self.0.lock()).filter(|it| it.total_passages > 0)
    }

    pub fn begin(&self, total_passages: u64) -> Task<'_> {
        let mut task = Task { tally: self, own: Progress::default() };
        task.set(0, total_passages);
        task
    }
}

/// Leaves the sum when it is dropped.
pub struct Task<'a> {
    tally: &'a Tally,
    own: Progress,
}

impl Task<'_> {
    pub fn set(&mut self, done_passages: u64, total_passages: u64) {
        let new = Progress { done_passages: done_passages.min(total_passages), total_passages };
        let (old, mut sum) = (std::mem::replace(&mut self.own, new), self.tally.0.lock());
        sum.done_passages = sum.done_passages - old.done_passages + new.done_passages;
        sum.total_passages = sum.total_passages - old.total_passages + new.total_passages;
    }

    pub fn advance(&mut self, passages: u64) {
        self.set(self.own.done_passages + passages, self.own.total_passages);
    }
}

impl Drop for Task<'_> {
    fn drop(&mut self) {
        self.set(0, 0);
    }
}
