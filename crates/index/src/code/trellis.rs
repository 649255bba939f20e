//! Trellis-coded quantisation with a table that comes from a seed.
//!
//! A path is a string of nibbles. Step `i` reads nibbles `i..i + 3` as an index
//! into the table, and gets four values from each plane. Because neighbouring
//! steps share bits, the path acts as one long random code, which comes much
//! closer to the rate-distortion bound than coding short pieces one by one.

use std::sync::OnceLock;

use crate::kernel::{BRANCHES, Kernel, LANES, Plane, STATES, StepTerms, WINDOWS, window};
use crate::random::Random;

/// Sixteen values a step: a quarter of a bit for each.
pub const MAX_PLANES: usize = 4;
/// A table byte is `ZERO + UNIT * value`, and stays under 128 for the kernels.
pub const ZERO: i32 = 64;
pub const UNIT: f32 = 20.0;
const TABLE_SEED: u64 = 0x7472_656C_6C69_7331;

pub struct Trellis {
    pub tables: Vec<[[u8; LANES]; WINDOWS]>,
    /// The tables as floats, entry by entry for decoding and lane by lane for encoding.
    pub values: Vec<[[f32; LANES]; WINDOWS]>,
    planes: Vec<Plane>,
}

pub fn trellis() -> &'static Trellis {
    static TRELLIS: OnceLock<Trellis> = OnceLock::new();
    TRELLIS.get_or_init(|| {
        let mut random = Random::new(TABLE_SEED);
        let tables: Vec<_> = (0..MAX_PLANES).map(|_| table(&mut random)).collect();
        let plane = |table: &[[u8; LANES]; WINDOWS]| {
            Plane(std::array::from_fn(|lane| table.map(|entry| value(entry[lane]))))
        };
        let values = tables.iter().map(|table| table.map(|entry| entry.map(value))).collect();
        Trellis { planes: tables.iter().map(plane).collect(), values, tables }
    })
}

fn value(byte: u8) -> f32 {
    (i32::from(byte) - ZERO) as f32 / UNIT
}

/// Normal values, signed so that the 16 ways into or out of any state cover
/// all 16 sign patterns.
fn table(random: &mut Random) -> [[u8; LANES]; WINDOWS] {
    let signs: [[usize; BRANCHES]; 3] = std::array::from_fn(|_| {
        let mut order = std::array::from_fn(|branch| branch);
        random.shuffle(&mut order);
        order
    });
    std::array::from_fn(|window| {
        let pattern = signs[0][window & 15] ^ signs[1][window >> 4 & 15] ^ signs[2][window >> 8];
        std::array::from_fn(|lane| {
            let size = ((random.normal().abs() * UNIT).round() as i32).min(ZERO - 1);
            (if pattern >> lane & 1 == 0 { ZERO + size } else { ZERO - size }) as u8
        })
    })
}

impl Trellis {
    /// Writes the cheapest path. `terms` has `plane_count` entries for each step.
    pub fn best_path(&self, terms: &[StepTerms], plane_count: usize, path: &mut [u8]) {
        let kernel = Kernel::best();
        let planes = &self.planes[..plane_count];
        let steps = terms.len() / plane_count;
        let mut remaining = vec![[0.0; STATES]; steps + 1];
        for (step, terms) in terms.chunks_exact(plane_count).enumerate().rev() {
            let (before, after) = remaining.split_at_mut(step + 1);
            kernel.trellis_step(planes, terms, &after[0], &mut before[step]);
        }

        path.fill(0);
        path[0] = cheapest(STATES, |state| remaining[0][state]) as u8;
        for (step, terms) in terms.chunks_exact(plane_count).enumerate() {
            let state = window(path, step);
            let branch = cheapest(BRANCHES, |branch| {
                let window = branch * STATES + state;
                let here: f32 = planes.iter().zip(terms).map(|(p, t)| t.cost(p, window)).sum();
                here + remaining[step + 1][window / BRANCHES]
            });
            path[step / 2 + 1] |= (branch as u8) << (step % 2 * 4);
        }
    }
}

fn cheapest(choices: usize, cost: impl Fn(usize) -> f32) -> usize {
    let costs = (0..choices).map(|choice| (cost(choice), choice));
    costs.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, choice)| choice)
}
