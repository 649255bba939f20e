//! Ordering by score, and the marks a graph walk leaves.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

/// Orders by score; of two equal scores the smaller item is the better.
#[derive(Clone, Copy, Debug)]
pub struct Ranked<T> {
    pub score: f32,
    pub item: T,
}

impl<T: Ord> Ord for Ranked<T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.score.total_cmp(&other.score).then_with(|| other.item.cmp(&self.item))
    }
}

impl<T: Ord> PartialOrd for Ranked<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Ord> PartialEq for Ranked<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T: Ord> Eq for Ranked<T> {}

/// The best `capacity` items offered.
#[derive(Clone)]
pub struct Best<T> {
    capacity: usize,
    heap: BinaryHeap<Reverse<Ranked<T>>>,
}

impl<T: Ord> Best<T> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, heap: BinaryHeap::new() }
    }

    /// The score to beat: minus infinity until it is full.
    #[inline]
    pub fn floor(&self) -> f32 {
        match self.heap.peek() {
            Some(worst) if self.is_full() => worst.0.score,
            _ => f32::NEG_INFINITY,
        }
    }

    pub fn room(&self) -> usize {
        self.capacity - self.heap.len()
    }

    fn is_full(&self) -> bool {
        self.heap.len() >= self.capacity
    }

    #[inline]
    pub fn offer(&mut self, score: f32, item: T) {
        let offered = Ranked { score, item };
        if !self.is_full() {
            self.heap.push(Reverse(offered));
        } else if let Some(mut worst) = self.heap.peek_mut()
            && offered > worst.0
        {
            worst.0 = offered;
        }
    }

    pub fn scores(&self) -> impl Iterator<Item = f32> {
        self.heap.iter().map(|entry| entry.0.score)
    }

    /// Best first.
    pub fn into_sorted(self) -> Vec<Ranked<T>> {
        let mut entries = self.heap.into_vec();
        entries.sort_unstable();
        entries.into_iter().map(|entry| entry.0).collect()
    }
}

/// The best `capacity` of very many items. Cheaper than [`Best`], but only read at the end.
pub struct Shortlist<T> {
    capacity: usize,
    floor: f32,
    entries: Vec<Ranked<T>>,
}

impl<T: Ord> Shortlist<T> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, floor: f32::NEG_INFINITY, entries: Vec::new() }
    }

    #[inline]
    pub fn offer(&mut self, score: f32, item: T) {
        if score >= self.floor {
            self.entries.push(Ranked { score, item });
            if self.entries.len() / 2 > self.capacity {
                self.trim();
            }
        }
    }

    /// Best first.
    pub fn into_sorted(mut self) -> Vec<Ranked<T>> {
        self.trim();
        self.entries.sort_unstable_by(|a, b| b.cmp(a));
        self.entries
    }

    fn trim(&mut self) {
        if self.entries.len() > self.capacity {
            self.floor =
                self.entries.select_nth_unstable_by(self.capacity, |a, b| b.cmp(a)).1.score;
            self.entries.truncate(self.capacity);
        }
    }
}

/// A set of nodes that is cheap to empty.
pub struct Visited {
    words: Vec<u64>,
    touched: Vec<u32>,
}

impl Visited {
    pub fn new(nodes: usize) -> Self {
        Self { words: vec![0; nodes.div_ceil(64)], touched: Vec::new() }
    }

    /// Whether the node is new.
    #[inline]
    pub fn insert(&mut self, node: u32) -> bool {
        let word = &mut self.words[node as usize / 64];
        if *word == 0 {
            self.touched.push(node / 64);
        }
        let before = *word;
        *word |= 1 << (node % 64);
        *word != before
    }

    pub fn clear(&mut self) {
        self.touched.drain(..).for_each(|word| self.words[word as usize] = 0);
    }
}
