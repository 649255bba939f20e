//! Training: principal axes, then bits shared out by reverse water-filling.

use nalgebra::{DMatrix, SymmetricEigen};
use rayon::prelude::*;

use super::codebook::{Axis, Codebook, Codes, HEADER_BYTES, MIN_CODE_BYTES, steps};
use super::rotation::Rotation;
use super::trellis::MAX_PLANES;
use crate::cursor::round_to_half;
use crate::kernel::{Kernel, LANES, dot};
use crate::spread;

/// The mean of fewer vectors would be close to a stored embedding, and help little.
const MIN_VECTORS_FOR_MEAN: usize = 32;
/// With fewer, an axis mostly fits the sample's noise.
const VECTORS_PER_AXIS: usize = 8;
/// More than this many vectors barely move the axes.
const MAX_SAMPLE: usize = 32_768;
/// One vector in this many is kept out of the axes, to measure them on unseen data.
const HOLD_OUT_EVERY: usize = 8;
const BITS_PER_STEP: f32 = 4.0;
/// Water-filling gives weak coordinates nothing, but a finite code can still use them.
const MIN_KEPT: f32 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodebookShape {
    pub dimension: usize,
    /// The size of each code. Training clamps it to what is possible.
    pub code_bytes: usize,
    /// The most that the stored codebook may take. With little room it is untrained.
    pub max_stored_bytes: usize,
}

impl CodebookShape {
    /// The size of an untrained codebook.
    pub const MIN_STORED_BYTES: usize = HEADER_BYTES + 6;

    /// The size of the codebook that training on this many vectors gives.
    pub fn stored_bytes(self, vectors: usize) -> usize {
        match self.trained_parts(vectors) {
            (true, rank) => self.bytes_with(rank),
            (false, _) => Self::MIN_STORED_BYTES,
        }
    }

    fn bytes_with(self, rank: usize) -> usize {
        Self::MIN_STORED_BYTES
            + self.dimension * 2
            + rank * 6
            + Rotation::stored_bytes(self.dimension, rank)
    }

    /// Whether there is room for a mean, and for how many axes.
    fn trained_parts(self, vectors: usize) -> (bool, usize) {
        let fits = |rank: usize| self.bytes_with(rank) <= self.max_stored_bytes;
        if vectors < MIN_VECTORS_FOR_MEAN || !fits(0) {
            return (false, 0);
        }
        let most = (self.dimension - 1).min(vectors / VECTORS_PER_AXIS);
        (true, (0..=most).take_while(|&rank| fits(rank)).last().unwrap_or(0))
    }
}

impl Codebook {
    /// Trains on unit vectors, of which there may be none.
    pub fn train(vectors: &[&[f32]], shape: CodebookShape) -> Self {
        let dimension = shape.dimension;
        let code_bytes = shape.code_bytes.clamp(MIN_CODE_BYTES, Self::max_code_bytes(dimension));
        let sample: Vec<&[f32]> = spread(vectors.len(), MAX_SAMPLE).map(|at| vectors[at]).collect();
        let (has_mean, rank) = shape.trained_parts(sample.len());
        let mean = if has_mean { mean(&sample) } else { Vec::new() };
        let held_out: Vec<&[f32]> = sample.iter().copied().step_by(HOLD_OUT_EVERY).collect();
        let seen = sample.iter().enumerate().filter(|(at, _)| at % HOLD_OUT_EVERY != 0);
        let seen: Vec<&[f32]> = seen.map(|(_, &vector)| vector).collect();

        let mut codebook = Self {
            dimension,
            code_bytes,
            planes: 1,
            rotation: Rotation::onto(dimension, principal_axes(&seen, &mean, rank)),
            mean,
            axes: Vec::new(),
            trained_on: vectors.len(),
            usual_error: 0.0,
            blind_share: 0.0,
            lanes: Vec::new(),
            lane_scales: Vec::new(),
        };
        let variances = codebook.variances(&held_out);
        codebook.share_bits(&variances);
        codebook.measure(&held_out);
        codebook
    }

    fn measure(&mut self, vectors: &[&[f32]]) {
        let probe: Vec<&[f32]> = spread(vectors.len(), 512).map(|at| vectors[at]).collect();
        let mut codes = vec![0; probe.len() * self.code_bytes];
        let each = codes.par_chunks_exact_mut(self.code_bytes).zip(&probe);
        let blind: Vec<f32> = each.map(|(code, vector)| self.encode_one(vector, code)).collect();
        self.blind_share = round_to_half(blind.iter().sum::<f32>() / blind.len().max(1) as f32);
        self.usual_error = round_to_half(Codes::new(self, &codes).error());
    }

    /// Each rotated coordinate's variance, scaled to a mean of one.
    fn variances(&self, vectors: &[&[f32]]) -> Vec<f32> {
        let rank = self.rotation.rank();
        // Starting as if from evenly spread vectors keeps every direction codable,
        // even when the sample is tiny or all alike.
        let mut sums = vec![4.0 + 0.02 * vectors.len() as f32; self.dimension];
        let offsets: Vec<_> =
            vectors.par_iter().map(|vector| self.rotated_offset(vector)).collect();
        for offset in offsets {
            // A vector at the mean has only rounding for a direction, and should not count.
            let stretch = self.dimension as f32 / dot(&offset, &offset).max(0.02);
            sums.iter_mut().zip(offset).for_each(|(sum, value)| *sum += value * value * stretch);
        }
        let untrained = sums[rank..].iter().sum::<f32>() / (self.dimension - rank) as f32;
        sums[rank..].fill(untrained);
        let mean = sums.iter().sum::<f32>() / self.dimension as f32;
        sums.iter().map(|sum| sum / mean).collect()
    }

    fn share_bits(&mut self, variances: &[f32]) {
        let steps = steps(self.code_bytes);
        let bits = BITS_PER_STEP * steps as f32;
        // Queries vary most where passages do, so errors there cost more.
        let weights: Vec<f32> = variances.iter().map(|v| v.cbrt()).collect();
        let weighted: Vec<f32> = variances.iter().zip(&weights).map(|(v, w)| v * w).collect();

        // A plane costs as much to score as the first, so it must describe enough.
        let left_over = |planes: usize| {
            let (coded, dropped) = weighted.split_at((planes * steps * LANES).min(self.dimension));
            let level = water_level(coded, bits);
            coded.iter().map(|v| v.min(level)).sum::<f32>() + dropped.iter().sum::<f32>()
        };
        self.planes = (1..MAX_PLANES)
            .find(|&planes| left_over(planes) < 1.03 * left_over(MAX_PLANES))
            .unwrap_or(MAX_PLANES);

        let coded = (self.planes * steps * LANES).min(self.dimension);
        let level = water_level(&weighted[..coded], bits);
        let errors: Vec<f32> =
            variances.iter().zip(&weights).map(|(v, w)| v.min(level / w)).collect();
        let mean_error = errors.iter().sum::<f32>() / self.dimension as f32;
        self.axes = (0..=self.rotation.rank())
            .map(|at| Axis {
                scale: round_to_half(
                    (variances[at] - errors[at]).max(MIN_KEPT * variances[at]).sqrt(),
                ),
                weight: round_to_half(weights[at]),
                noise: round_to_half(errors[at] / mean_error),
            })
            .collect();
        self.lay_out_lanes();
    }
}

/// The error that each coordinate is brought down to when `bits` are spent best.
fn water_level(variances: &[f32], bits: f32) -> f32 {
    let (mut low, mut high) = (-40.0f32, 40.0f32);
    for _ in 0..32 {
        let log_level = (low + high) / 2.0;
        let needed: f32 = variances.iter().map(|v| (v.log2() - log_level).max(0.0) / 2.0).sum();
        if needed > bits { low = log_level } else { high = log_level }
    }
    high.exp2()
}

fn mean(vectors: &[&[f32]]) -> Vec<f32> {
    let mut mean = vec![0.0; vectors[0].len()];
    for vector in vectors {
        Kernel::best().add_scaled(&mut mean, 1.0 / vectors.len() as f32, vector);
    }
    mean.into_iter().map(round_to_half).collect()
}

/// The `rank` directions of most variance, largest first.
fn principal_axes(vectors: &[&[f32]], mean: &[f32], rank: usize) -> Vec<Vec<f32>> {
    if rank == 0 {
        return Vec::new();
    }
    let dimension = mean.len();
    let mut covariance = DMatrix::<f64>::zeros(dimension, dimension);
    // A block's columns fit the processor's cache.
    for block in vectors.chunks(256) {
        let column = |at: usize| block.iter().map(|vector| vector[at] - mean[at]).collect();
        let columns: Vec<Vec<f32>> = (0..dimension).map(column).collect();
        covariance.as_mut_slice().par_chunks_mut(dimension).enumerate().for_each(|(at, sums)| {
            // Only the lower triangle is read.
            for (sum, other) in sums[at..].iter_mut().zip(&columns[at..]) {
                *sum += f64::from(dot(&columns[at], other));
            }
        });
    }
    let Some(eigen) = SymmetricEigen::try_new(covariance, 1e-9, dimension * 100) else {
        return Vec::new();
    };
    let mut order: Vec<usize> = (0..dimension).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let axis = |&at: &usize| eigen.eigenvectors.column(at).iter().map(|&v| v as f32).collect();
    order[..rank].iter().map(axis).collect()
}
