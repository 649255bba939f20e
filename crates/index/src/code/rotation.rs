//! An orthogonal transform: trained leading axes, then a seeded mix of the rest.

use crate::Malformed;
use crate::cursor::Cursor;
use crate::kernel::Kernel;
use crate::random::Random;

const MIX_SEED: u64 = 0x726F_7461_7469_6F6E;
const MIX_ROUNDS: usize = 4;
/// The step, in standard deviations, that loses least when a normal value gets 16 levels.
const LEVEL_STEP: f32 = 0.335;

/// Each trained axis is a Householder reflection, stored at four bits a value.
/// A reflection is exactly orthogonal however coarse its values are, and the
/// n-th needs n fewer of them, so 384 axes take 37 KB where a matrix takes 295.
pub struct Rotation {
    dimension: usize,
    levels: Vec<u8>,
    mirrors: Vec<Vec<f32>>,
    mix_signs: Vec<f32>,
}

impl Rotation {
    pub fn stored_bytes(dimension: usize, rank: usize) -> usize {
        (0..rank).map(|axis| (dimension - axis).div_ceil(2)).sum()
    }

    /// Turns the orthogonal `axes` onto the first coordinates, up to sign.
    pub fn onto(dimension: usize, axes: impl IntoIterator<Item = Vec<f32>>) -> Self {
        let mut rotation = Self::untrained(dimension);
        for mut axis in axes {
            rotation.reflect(&mut axis);
            let rest = &axis[rotation.rank()..];
            let spread = (Kernel::best().dot(rest, rest) / rest.len() as f32).sqrt();
            let level = |value: f32| (value / (spread * LEVEL_STEP) + 8.0).clamp(0.0, 15.0) as u8;
            let packed: Vec<u8> = rest
                .chunks(2)
                .map(|pair| level(pair[0]) | pair.get(1).map_or(0, |&high| level(high) << 4))
                .collect();
            rotation.push_mirror(&packed);
        }
        rotation
    }

    pub fn read(dimension: usize, rank: usize, cursor: &mut Cursor) -> Result<Self, Malformed> {
        let mut rotation = Self::untrained(dimension);
        for axis in 0..rank {
            rotation.push_mirror(cursor.take((dimension - axis).div_ceil(2))?);
        }
        Ok(rotation)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.levels
    }

    pub fn rank(&self) -> usize {
        self.mirrors.len()
    }

    pub fn apply(&self, vector: &mut [f32]) {
        self.reflect(vector);
        // Spreads energy evenly over the coordinates that training said nothing about.
        let rest = &mut vector[self.rank()..];
        let Some(log) = rest.len().checked_ilog2() else { return };
        for (round, signs) in self.mix_signs.chunks_exact(self.dimension).enumerate() {
            rest.iter_mut().zip(signs).for_each(|(value, sign)| *value *= sign);
            let start = round % 2 * (rest.len() - (1 << log));
            walsh_hadamard(&mut rest[start..][..1 << log]);
        }
    }

    fn untrained(dimension: usize) -> Self {
        let mut random = Random::new(MIX_SEED);
        let sign = |_| if random.next_u64() & 1 == 0 { 1.0 } else { -1.0 };
        let mix_signs = (0..dimension * MIX_ROUNDS).map(sign).collect();
        Self { dimension, levels: Vec::new(), mirrors: Vec::new(), mix_signs }
    }

    fn push_mirror(&mut self, packed: &[u8]) {
        let levels = packed.iter().flat_map(|byte| [byte & 15, byte >> 4]);
        let mut mirror: Vec<f32> =
            levels.take(self.dimension - self.rank()).map(|level| f32::from(level) - 7.5).collect();
        let length = |values: &[f32]| Kernel::best().dot(values, values).sqrt();
        mirror[0] += length(&mirror).copysign(mirror[0]);
        let scale = length(&mirror).recip();
        mirror.iter_mut().for_each(|value| *value *= scale);
        self.mirrors.push(mirror);
        self.levels.extend_from_slice(packed);
    }

    fn reflect(&self, vector: &mut [f32]) {
        let kernel = Kernel::best();
        for (axis, mirror) in self.mirrors.iter().enumerate() {
            let rest = &mut vector[axis..];
            kernel.add_scaled(rest, -2.0 * kernel.dot(rest, mirror), mirror);
        }
    }
}

fn walsh_hadamard(values: &mut [f32]) {
    for level in 0..values.len().ilog2() {
        for block in values.chunks_exact_mut(2 << level) {
            let (low, high) = block.split_at_mut(1 << level);
            for (a, b) in low.iter_mut().zip(high) {
                (*a, *b) = (*a + *b, *a - *b);
            }
        }
    }
    let scale = (values.len() as f32).sqrt().recip();
    values.iter_mut().for_each(|value| *value *= scale);
}
