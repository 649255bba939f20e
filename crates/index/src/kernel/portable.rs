//! The scalar kernels, which define what the others must compute.

/// Values that one table entry gives.
pub const LANES: usize = 4;
/// A step adds four bits to a path.
pub const BRANCHES: usize = 16;
/// The eight bits that neighbouring steps share.
pub const STATES: usize = 256;
pub const WINDOWS: usize = STATES * BRANCHES;

/// A table as floats, lane by lane.
#[repr(align(64))]
pub struct Plane(pub [[f32; WINDOWS]; LANES]);

/// A step costs the sum over lanes of `value * (square * value + linear)`.
#[derive(Clone, Copy, Debug, Default)]
pub struct StepTerms {
    pub square: [f32; LANES],
    pub linear: [f32; LANES],
}

/// The twelve bits of `path` that start at nibble `step`.
#[inline]
pub fn window(path: &[u8], step: usize) -> usize {
    let pair = u16::from_le_bytes([path[step / 2], path[step / 2 + 1]]);
    usize::from(pair >> (step % 2 * 4)) % WINDOWS
}

pub fn dot(left: &[f32], right: &[f32]) -> f32 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

#[inline(always)]
pub fn add_scaled(target: &mut [f32], factor: f32, source: &[f32]) {
    for (value, addend) in target.iter_mut().zip(source) {
        *value += factor * addend;
    }
}

pub fn dot_bytes(left: &[i8], right: &[i8]) -> i32 {
    left.iter().zip(right).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum()
}

pub fn dot_path(path: &[u8], table: &[[u8; LANES]; WINDOWS], query: &[i8]) -> i32 {
    let mut sum = 0;
    for (step, weights) in query.chunks_exact(LANES).enumerate() {
        let entry = table[window(path, step)];
        sum += entry.iter().zip(weights).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>();
    }
    sum
}

pub fn trellis_step(
    planes: &[Plane],
    terms: &[StepTerms],
    after: &[f32; STATES],
    before: &mut [f32; STATES],
) {
    before.fill(f32::INFINITY);
    for window in 0..WINDOWS {
        let mut cost = after[window / BRANCHES];
        for (plane, terms) in planes.iter().zip(terms) {
            cost += terms.cost(plane, window);
        }
        before[window % STATES] = before[window % STATES].min(cost);
    }
}

impl StepTerms {
    #[inline]
    pub fn cost(&self, plane: &Plane, window: usize) -> f32 {
        (0..LANES)
            .map(|lane| {
                let value = plane.0[lane][window];
                value * (self.square[lane] * value + self.linear[lane])
            })
            .sum()
    }
}
