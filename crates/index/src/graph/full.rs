//! The unpruned graph, built by inserting points in parallel batches.
//!
//! A batch searches the graph as it stood before the batch, so the result does
//! not depend on the number of threads.

use rayon::prelude::*;

use super::points::{Edge, Points};
use crate::random::Random;
use crate::ranking::Visited;

/// The most neighbours that a point chooses.
pub const FULL_DEGREE: usize = 32;
/// Room for mirrored edges, so that a list is cut back rarely.
const CAPACITY: usize = 47;
/// A batch is at most this share of the points inserted, as its members cannot see each other.
const BATCH_DIVISOR: usize = 16;

#[derive(Clone, Copy)]
struct List {
    len: u32,
    ids: [u32; CAPACITY],
}

impl List {
    fn of(ids: impl IntoIterator<Item = u32>) -> Self {
        let mut list = Self { len: 0, ids: [0; CAPACITY] };
        for id in ids.into_iter().take(CAPACITY) {
            list.ids[list.len as usize] = id;
            list.len += 1;
        }
        list
    }

    fn ids(&self) -> &[u32] {
        &self.ids[..self.len as usize]
    }
}

pub struct FullGraph<'a> {
    points: &'a Points,
    beam_width: usize,
    lists: Vec<List>,
    inserted: Vec<bool>,
}

impl<'a> FullGraph<'a> {
    pub const BYTES_EACH: usize = size_of::<List>() + 1;

    /// `known` gives a point's neighbours in an earlier graph; such a point is not inserted again.
    pub fn build(
        points: &'a Points,
        beam_width: usize,
        known: impl Fn(u32) -> Option<Vec<u32>>,
        stopped: &(dyn Fn() -> bool + Sync),
    ) -> Option<Self> {
        let mut graph = Self { points, beam_width, lists: Vec::new(), inserted: Vec::new() };
        graph.lists.reserve_exact(points.len());
        let mut waiting = Vec::new();
        for point in 0..points.len() as u32 {
            let neighbours = known(point);
            graph.inserted.push(neighbours.is_some());
            if neighbours.is_none() {
                waiting.push(point);
            }
            graph.lists.push(List::of(neighbours.unwrap_or_default()));
        }
        Random::new(points.len() as u64).shuffle(&mut waiting);

        let mut rest = waiting.as_mut_slice();
        while !rest.is_empty() {
            if stopped() {
                return None;
            }
            let size = ((points.len() - rest.len()) / BATCH_DIVISOR).clamp(1, rest.len());
            let (batch, later) = rest.split_at_mut(size);
            // Points come in locality order, so sorted ones search the same memory.
            batch.sort_unstable();
            graph.insert(batch);
            rest = later;
        }
        Some(graph)
    }

    pub fn neighbours(&self, point: u32) -> &[u32] {
        self.lists[point as usize].ids()
    }

    /// How many lists name each point.
    pub fn in_degrees(&self) -> Vec<u32> {
        let mut degrees = vec![0; self.lists.len()];
        self.lists.iter().flat_map(List::ids).for_each(|&to| degrees[to as usize] += 1);
        degrees
    }

    fn insert(&mut self, batch: &[u32]) {
        let inserted: Vec<u32> =
            (0..self.lists.len() as u32).filter(|&p| self.inserted[p as usize]).collect();
        let chosen: Vec<List> = batch
            .par_iter()
            .map_init(
                || Visited::new(self.points.len()),
                |visited, &point| {
                    let found = self.search(point, &inserted, visited);
                    List::of(self.points.diverse(found, FULL_DEGREE).iter().map(|edge| edge.to))
                },
            )
            .collect();

        let mut mirrored = Vec::new();
        for (&point, list) in batch.iter().zip(chosen) {
            mirrored.extend(list.ids().iter().map(|&to| (to, point)));
            self.lists[point as usize] = list;
            self.inserted[point as usize] = true;
        }
        mirrored.par_sort_unstable();
        const CHUNK: usize = 256;
        let points = self.points;
        self.lists.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, lists)| {
            let bound = |chunk: usize| mirrored.partition_point(|e| (e.0 as usize) < chunk * CHUNK);
            for group in mirrored[bound(chunk)..bound(chunk + 1)].chunk_by(|a, b| a.0 == b.0) {
                let point = group[0].0;
                let list = &mut lists[point as usize % CHUNK];
                let all = list.ids().iter().copied().chain(group.iter().map(|edge| edge.1));
                *list = if list.ids().len() + group.len() <= CAPACITY {
                    List::of(all)
                } else {
                    let kept = points.diverse(points.edges(point, all), FULL_DEGREE);
                    List::of(kept.iter().map(|edge| edge.to))
                };
            }
        });
    }

    /// A beam search that starts beside the point in the locality order.
    fn search(&self, point: u32, inserted: &[u32], visited: &mut Visited) -> Vec<Edge> {
        visited.clear();
        visited.insert(point);
        let beside = inserted.partition_point(|&other| other < point);
        let near = &inserted[beside.saturating_sub(4)..(beside + 4).min(inserted.len())];
        let far = crate::spread(inserted.len(), 8).map(|at| inserted[at]);
        let mut fresh: Vec<u32> = near.iter().copied().chain(far).collect();
        fresh.retain(|&other| visited.insert(other));

        let mut beam: Vec<(Edge, bool)> = Vec::with_capacity(self.beam_width + 1);
        loop {
            for to in fresh.drain(..) {
                let distance = self.points.distance(point, to);
                if beam.len() < self.beam_width || distance < beam[self.beam_width - 1].0.distance {
                    let at = beam.partition_point(|entry| entry.0.distance <= distance);
                    beam.insert(at, (Edge { to, distance }, false));
                    beam.truncate(self.beam_width);
                }
            }
            let Some((edge, expanded)) = beam.iter_mut().find(|entry| !entry.1) else { break };
            *expanded = true;
            for &to in self.neighbours(edge.to) {
                if visited.insert(to) {
                    self.points.prefetch(to);
                    fresh.push(to);
                }
            }
        }
        beam.into_iter().map(|entry| entry.0).collect()
    }
}
