//! Decoded codes at a byte a value, for fast distances while building.

use crate::Codes;
use crate::kernel::{Kernel, dot, prefetch};

/// A link to a point, and the squared distance to it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Edge {
    pub to: u32,
    pub distance: f32,
}

pub fn sort_by_distance(edges: &mut [Edge]) {
    edges.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance).then(a.to.cmp(&b.to)));
}

pub struct Points {
    kernel: Kernel,
    stride: usize,
    values: Vec<i8>,
    /// Skips to a cache-line boundary, which halves the lines that a load touches.
    start: usize,
    /// Each point's scale and squared length.
    sizes: Vec<(f32, f32)>,
}

impl Points {
    pub fn bytes_each(codes: Codes) -> usize {
        codes.codebook.decoded_len().next_multiple_of(64) + size_of::<(f32, f32)>()
    }

    /// Point `i` is `nodes[i]`.
    pub fn decode(codes: Codes, nodes: &[u32]) -> Self {
        let stride = codes.codebook.decoded_len().next_multiple_of(64);
        let mut values = vec![0i8; stride * nodes.len() + 63];
        let start = values.as_ptr().addr().wrapping_neg() % 64;
        let mut offset = vec![0.0; codes.codebook.decoded_len()];
        let rows = values[start..].chunks_exact_mut(stride).zip(nodes);
        let sizes = rows
            .map(|(row, &node)| {
                codes.codebook.decode(codes.get(node), &mut offset);
                (quantise(&offset, row), dot(&offset, &offset))
            })
            .collect();
        Self { kernel: Kernel::best(), stride, values, start, sizes }
    }

    pub fn len(&self) -> usize {
        self.sizes.len()
    }

    #[inline]
    fn row(&self, point: u32) -> &[i8] {
        &self.values[self.start + point as usize * self.stride..][..self.stride]
    }

    #[inline]
    pub fn prefetch(&self, point: u32) {
        prefetch(self.row(point));
        prefetch(&self.sizes[point as usize..][..1]);
    }

    #[inline]
    pub fn distance(&self, a: u32, b: u32) -> f32 {
        let product = self.kernel.dot_bytes(self.row(a), self.row(b)) as f32;
        let (a, b) = (self.sizes[a as usize], self.sizes[b as usize]);
        a.1 + b.1 - 2.0 * a.0 * b.0 * product
    }

    pub fn edges(&self, from: u32, to: impl IntoIterator<Item = u32>) -> Vec<Edge> {
        to.into_iter().map(|to| Edge { to, distance: self.distance(from, to) }).collect()
    }

    /// The relative-neighbourhood rule: going from near to far, keep a candidate
    /// unless one already kept is closer to it than the origin is.
    pub fn diverse(&self, mut candidates: Vec<Edge>, limit: usize) -> Vec<Edge> {
        sort_by_distance(&mut candidates);
        candidates.dedup_by_key(|edge| edge.to);
        let mut kept: Vec<Edge> = Vec::with_capacity(limit);
        for candidate in candidates {
            if kept.len() == limit {
                break;
            }
            if kept.iter().all(|edge| self.distance(edge.to, candidate.to) >= candidate.distance) {
                kept.push(candidate);
            }
        }
        kept
    }
}

/// Returns the scale. Written with integer operations so that it vectorises.
fn quantise(values: &[f32], row: &mut [i8]) -> f32 {
    let largest = f32::from_bits(values.iter().map(|v| v.abs().to_bits()).max().unwrap_or(0));
    let scale = largest.max(1e-20) / 127.0;
    let stretch = scale.recip();
    // Adding 1.5 × 2^23 leaves the rounded integer in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    row.iter_mut()
        .zip(values)
        .for_each(|(byte, v)| *byte = (v * stretch + ROUNDER).to_bits() as i8);
    scale
}
