//! Turns each node's chosen neighbours into the stored graph.

use rayon::prelude::*;

use super::packed::{MAX_DEGREE, pack};
use super::points::{Edge, sort_by_distance};
use crate::random::Random;

/// What the build found for one node.
#[derive(Clone, Default)]
pub struct Choices {
    /// Diverse neighbours, nearest first.
    pub edges: Box<[Edge]>,
    pub is_hub: bool,
}

/// Which of the choices become edges.
#[derive(Clone, Copy)]
pub struct Quota {
    /// The paper's m. A fraction is met on average.
    pub ordinary: f32,
    /// What a hub chooses.
    pub hub: f32,
    /// The paper's M: mirrored edges fill a list up to this.
    pub limit: usize,
    /// Takes choices by chance instead of nearest first.
    pub at_random: bool,
}

pub struct Links<'a> {
    pub choices: &'a [Choices],
    /// Edges that are kept in both directions whatever the quota.
    pub fixed: &'a [(u32, u32)],
}

impl Links<'_> {
    /// Packs a graph in which node 0 reaches every node.
    pub fn pack(&self, quota: Quota) -> Vec<u8> {
        let nodes = self.choices.len();
        // One array holds all lists. Each has a spare slot for `connect`.
        let mut starts = vec![1usize; nodes];
        self.for_each_edge(quota, |from, _| starts[from as usize] += 1);
        let mut total = 0;
        for start in &mut starts {
            (*start, total) = (total, total + *start);
        }
        let mut edges = vec![Edge::default(); total];
        let mut lens = vec![0usize; nodes];
        self.for_each_edge(quota, |from, edge| {
            edges[starts[from as usize] + lens[from as usize]] = edge;
            lens[from as usize] += 1;
        });

        let mut rest = edges.as_mut_slice();
        let lists: Vec<_> = lens.iter().filter_map(|len| rest.split_off_mut(..len + 1)).collect();
        lists.into_par_iter().zip(&mut lens).for_each(|(list, len)| {
            *len = cut_back(&mut list[..*len], quota.limit);
        });
        let ids = edges.into_iter().map(|edge| edge.to).collect();
        let mut lists = Lists { ids, starts, lens };
        lists.connect();
        pack((0..nodes).map(|node| lists.get(node)))
    }

    /// Visits both directions. A distance below zero marks an edge that must stay.
    fn for_each_edge(&self, quota: Quota, mut visit: impl FnMut(u32, Edge)) {
        let mut random = Random::new(7);
        for (choices, node) in self.choices.iter().zip(0..) {
            let share = if choices.is_hub { quota.hub } else { quota.ordinary };
            let count = (share + random.fraction()) as usize;
            let mut shuffled = Vec::new();
            if quota.at_random {
                shuffled.extend_from_slice(&choices.edges);
                random.shuffle(&mut shuffled);
            }
            let edges = if quota.at_random { &shuffled[..] } else { &choices.edges[..] };
            for (rank, edge) in edges.iter().take(count).enumerate() {
                visit(node, Edge { distance: edge.distance.min(0.0), ..*edge });
                // The nearest neighbour's mirror may be the only way to this node.
                let distance = if rank == 0 { -1.0 } else { edge.distance.max(0.0) };
                visit(edge.to, Edge { to: node, distance });
            }
        }
        for &(a, b) in self.fixed {
            visit(a, Edge { to: b, distance: -2.0 });
            visit(b, Edge { to: a, distance: -2.0 });
        }
    }
}

/// Moves the distinct edges that stay to the front, sorted by node, and counts them.
fn cut_back(edges: &mut [Edge], limit: usize) -> usize {
    edges.sort_unstable_by(|a, b| a.to.cmp(&b.to).then(a.distance.total_cmp(&b.distance)));
    let mut len = 0;
    for at in 0..edges.len() {
        if len == 0 || edges[len - 1].to != edges[at].to {
            edges[len] = edges[at];
            len += 1;
        }
    }
    let needed = edges[..len].iter().filter(|edge| edge.distance <= 0.0).count();
    let limit = limit.max(needed).min(MAX_DEGREE - 1);
    if len > limit {
        sort_by_distance(&mut edges[..len]);
        edges[..limit].sort_unstable_by_key(|edge| edge.to);
    }
    len.min(limit)
}

struct Lists {
    ids: Vec<u32>,
    starts: Vec<usize>,
    lens: Vec<usize>,
}

impl Lists {
    fn get(&self, node: usize) -> &[u32] {
        &self.ids[self.starts[node]..][..self.lens[node]]
    }

    /// Links each node that cannot be reached from the one before it, which can.
    fn connect(&mut self) {
        let mut reached = vec![false; self.lens.len()];
        for node in 0..self.lens.len() {
            if std::mem::replace(&mut reached[node], true) {
                continue;
            }
            if let Some(before) = node.checked_sub(1) {
                self.lens[before] += 1;
                let list = &mut self.ids[self.starts[before]..][..self.lens[before]];
                list[list.len() - 1] = node as u32;
                list.sort_unstable();
            }
            let mut stack = vec![node];
            while let Some(next) = stack.pop() {
                let neighbours = self.get(next).iter().map(|&to| to as usize);
                stack.extend(neighbours.filter(|&to| !std::mem::replace(&mut reached[to], true)));
            }
        }
    }
}
