//! The one queue that all workers take from.

use std::collections::VecDeque;

use parking_lot::{Condvar, Mutex};

use crate::Priority;

/// A waiting class is served at least once in this many turns, so none starves.
const PATIENCE: usize = 16;

pub struct Queue<T> {
    state: Mutex<State<T>>,
    filled: Condvar,
}

struct State<T> {
    /// By priority: the items, and the turns that they have been passed over.
    classes: [(VecDeque<T>, usize); 3],
    closed: bool,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        let state = State { classes: Default::default(), closed: false };
        Self { state: Mutex::new(state), filled: Condvar::new() }
    }

    pub fn push(&self, priority: Priority, item: T) {
        self.state.lock().classes[priority as usize].0.push_back(item);
        self.filled.notify_one();
    }

    /// Blocks for the next item; `None` once closed.
    pub fn pop(&self) -> Option<T> {
        let mut state = self.state.lock();
        while !state.closed {
            let mut waiting: Vec<_> =
                state.classes.iter_mut().filter(|(items, _)| !items.is_empty()).collect();
            waiting.iter_mut().for_each(|(_, passed_over)| *passed_over += 1);
            if let Some((items, passed_over)) =
                waiting.into_iter().min_by_key(|class| class.1 < PATIENCE)
            {
                *passed_over = 0;
                return items.pop_front();
            }
            self.filled.wait(&mut state);
        }
        None
    }

    pub fn close(&self) {
        self.state.lock().closed = true;
        self.filled.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn searches_go_first_and_writes_do_not_starve() {
        let queue = Queue::new();
        (0..2).for_each(|_| queue.push(Priority::Write, 'w'));
        (0..30).for_each(|_| queue.push(Priority::Search, 's'));
        let order: String = (0..32).filter_map(|_| queue.pop()).collect();
        assert_eq!(order, format!("{0}w{0}w", "s".repeat(15)));
    }
}
