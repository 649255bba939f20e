//! Cuts a build that is too large for its memory into overlapping shards.

use rayon::prelude::*;

use crate::kernel::{Kernel, dot};
use crate::{Codes, Random, spread};

const SAMPLE_PER_SHARD: usize = 128;
const ROUNDS: usize = 8;
/// Shards that a node ranks; if all of them are full it takes any with room.
const CHOICES: usize = 6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sharding {
    /// Each node joins its two nearest k-means centres.
    #[default]
    KMeans,
    /// Each node joins two shards by chance. Only for comparison.
    Random,
}

/// Every node is in two of the shards, which are sorted and hold at most `capacity`.
pub fn shards(codes: Codes, nodes: &[u32], capacity: usize, method: Sharding) -> Vec<Vec<u32>> {
    // Aiming at two-thirds full lets most nodes have their first choices.
    let count = (nodes.len() * 3).div_ceil(capacity).max(3);
    let choices: Vec<[u32; CHOICES]> = match method {
        Sharding::KMeans => {
            let centres = Centres::train(codes, nodes, count);
            nodes.par_iter().map(|&node| centres.nearest(&decode(codes, node))).collect()
        }
        Sharding::Random => {
            let mut random = Random::new(1);
            nodes.iter().map(|_| [(); CHOICES].map(|()| random.below(count) as u32)).collect()
        }
    };
    let mut shards = vec![Vec::new(); count];
    let mut homes = vec![u32::MAX; nodes.len()];
    // All first choices are placed before any second one.
    for _ in 0..2 {
        for ((&node, choices), home) in nodes.iter().zip(&choices).zip(&mut homes) {
            let mut open = choices.iter().copied().chain(0..count as u32);
            if let Some(shard) = open.find(|&s| s != *home && shards[s as usize].len() < capacity) {
                shards[shard as usize].push(node);
                *home = shard;
            }
        }
    }
    shards.iter_mut().for_each(|shard| shard.sort_unstable());
    shards
}

fn decode(codes: Codes, node: u32) -> Vec<f32> {
    let mut offset = vec![0.0; codes.codebook.decoded_len()];
    codes.codebook.decode(codes.get(node), &mut offset);
    offset
}

/// Unit directions: clustering by angle gives more even shards than by distance.
struct Centres(Vec<Vec<f32>>);

impl Centres {
    fn train(codes: Codes, nodes: &[u32], count: usize) -> Self {
        let sample: Vec<u32> =
            spread(nodes.len(), count * SAMPLE_PER_SHARD).map(|at| nodes[at]).collect();
        let mut sums = vec![vec![0.0; codes.codebook.decoded_len()]; count];
        // Runs of the locality order are already rough clusters.
        let mut homes: Vec<usize> = (0..sample.len()).map(|at| at * count / sample.len()).collect();
        for _ in 0..ROUNDS {
            for (&node, &home) in sample.iter().zip(&homes) {
                Kernel::best().add_scaled(&mut sums[home], 1.0, &decode(codes, node));
            }
            for sum in &mut sums {
                let length = dot(sum, sum).sqrt().max(1e-9);
                sum.iter_mut().for_each(|value| *value /= length);
            }
            let centres = Self(sums);
            homes = sample
                .par_iter()
                .map(|&n| centres.nearest(&decode(codes, n))[0] as usize)
                .collect();
            sums = centres.0;
        }
        Self(sums)
    }

    fn nearest(&self, offset: &[f32]) -> [u32; CHOICES] {
        let mut best = crate::ranking::Best::new(CHOICES);
        self.0.iter().zip(0..).for_each(|(centre, shard)| best.offer(dot(centre, offset), shard));
        let best = best.into_sorted();
        std::array::from_fn(|rank| best.get(rank).map_or(0, |entry| entry.item))
    }
}
