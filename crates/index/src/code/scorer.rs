//! Estimates a query's similarity to codes, and how far off that may be.

use super::codebook::{Codebook, steps};
use super::factors::Factors;
use super::trellis::{UNIT, ZERO, trellis};
use crate::kernel::{Kernel, LANES, WINDOWS, dot};

/// True neighbours also agree with the query where the code is blind, so their
/// errors are larger than chance. Fitted on codes of 12 to 52 bytes.
const BLINDNESS: f32 = 0.7;

/// For unit vectors `q·x = 1 - |q - x|²/2`. Measuring both from the mean leaves
/// only the product of the two offsets to estimate, which keeps the error small
/// for models whose vectors all point much the same way.
pub struct Scorer {
    kernel: Kernel,
    tables: &'static [[[u8; LANES]; WINDOWS]],
    /// The query's offset in lane order, times each axis's scale.
    weights: Vec<i8>,
    plane_len: usize,
    /// What the tables' zero point adds to a sum.
    bias: i32,
    unit: f32,
    base: f32,
    noise: f32,
    blindness: f32,
}

impl Scorer {
    pub fn new(codebook: &Codebook, query: &[f32]) -> Self {
        let offset = codebook.rotated_offset(query);
        let mut lanes = vec![0.0; codebook.lanes.len()];
        for (slot, coordinate) in codebook.coded_lanes() {
            lanes[slot] = offset[coordinate] * codebook.axis(coordinate).scale;
        }
        let step = lanes.iter().fold(1e-20f32, |most, value| most.max(value.abs())) / 127.0;
        let weights: Vec<i8> = lanes.iter().map(|value| (value / step).round() as i8).collect();
        let noise: f32 =
            offset.iter().enumerate().map(|(at, v)| v * v * codebook.axis(at).noise).sum();
        let root_dimension = (codebook.dimension as f32).sqrt();
        Self {
            kernel: Kernel::best(),
            tables: &trellis().tables[..codebook.planes],
            bias: weights.iter().map(|&weight| i32::from(weight) * ZERO).sum(),
            weights,
            plane_len: steps(codebook.code_bytes) * LANES,
            unit: step / UNIT / root_dimension,
            base: 1.0 - dot(&offset, &offset) / 2.0,
            noise: noise.sqrt() / root_dimension,
            blindness: BLINDNESS * codebook.blind_share.powi(2) * dot(&offset, &offset).sqrt(),
        }
    }

    #[inline]
    pub fn score(&self, code: &[u8]) -> f32 {
        let mut sum = -self.bias;
        for (plane, table) in self.tables.iter().enumerate() {
            let weights = &self.weights[plane * self.plane_len..][..self.plane_len];
            sum += self.kernel.dot_path(code, table, weights);
        }
        let Factors { length, gain, .. } = Factors::of(code);
        self.base + length * (gain * self.unit * sum as f32 - length / 2.0)
    }

    /// The standard deviation of the exact score around [`Self::score`].
    pub fn deviation(&self, code: &[u8]) -> f32 {
        let Factors { length, error, .. } = Factors::of(code);
        // The stored length is rounded, which matters once codes are very good.
        const ROUNDING: f32 = 6e-4;
        (length * (self.noise * error).hypot(self.blindness)).hypot(ROUNDING)
    }
}
