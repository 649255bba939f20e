//! NEON kernels. Every 64-bit Arm target that Rust supports with `std` has NEON.

use std::arch::aarch64::*;

pub use super::portable::add_scaled;
use super::portable::{self, BRANCHES, LANES, Plane, STATES, StepTerms, WINDOWS};

pub fn dot(left: &[f32], right: &[f32]) -> f32 {
    let len = left.len().min(right.len());
    let (left, right) = (left[..len].chunks_exact(4), right[..len].chunks_exact(4));
    let rest = portable::dot(left.remainder(), right.remainder());
    // SAFETY: NEON is present, and each chunk is one register wide.
    unsafe {
        let (mut first, mut second) = (vdupq_n_f32(0.0), vdupq_n_f32(0.0));
        for (a, b) in left.zip(right) {
            (first, second) =
                (second, vfmaq_f32(first, vld1q_f32(a.as_ptr()), vld1q_f32(b.as_ptr())));
        }
        vaddvq_f32(vaddq_f32(first, second)) + rest
    }
}

/// Two products of values within ±127 still fit 16 bits.
#[inline]
fn add_products(sums: int32x4_t, left: int8x16_t, right: int8x16_t) -> int32x4_t {
    // SAFETY: NEON is present.
    unsafe {
        let low = vmull_s8(vget_low_s8(left), vget_low_s8(right));
        vpadalq_s16(sums, vmlal_high_s8(low, left, right))
    }
}

pub fn dot_bytes(left: &[i8], right: &[i8]) -> i32 {
    let len = left.len().min(right.len());
    let (left, right) = (left[..len].chunks_exact(16), right[..len].chunks_exact(16));
    let rest = portable::dot_bytes(left.remainder(), right.remainder());
    // SAFETY: NEON is present, and each chunk is one register wide.
    unsafe {
        let mut sums = vdupq_n_s32(0);
        for (a, b) in left.zip(right) {
            sums = add_products(sums, vld1q_s8(a.as_ptr()), vld1q_s8(b.as_ptr()));
        }
        vaddvq_s32(sums) + rest
    }
}

pub fn dot_path(path: &[u8], table: &[[u8; LANES]; WINDOWS], query: &[i8]) -> i32 {
    let blocks = query.chunks_exact(16);
    let rest = portable::dot_path(&path[blocks.len() * 2..], table, blocks.remainder());
    // SAFETY: NEON is present, and `entries` and `weights` are each 16 bytes.
    unsafe {
        let mut sums = vdupq_n_s32(0);
        for (block, weights) in blocks.enumerate() {
            let bytes = &path[block * 2..][..3];
            let entries = [0, 1, 2, 3].map(|step| table[portable::window(bytes, step)]);
            sums =
                add_products(sums, vld1q_s8(entries.as_ptr().cast()), vld1q_s8(weights.as_ptr()));
        }
        vaddvq_s32(sums) + rest
    }
}

pub fn trellis_step(
    planes: &[Plane],
    terms: &[StepTerms],
    after: &[f32; STATES],
    before: &mut [f32; STATES],
) {
    for (block, least) in before.chunks_exact_mut(4).enumerate() {
        let start = |branch: usize| branch * STATES + block * 4;
        // SAFETY: NEON is present, and `values` and `least` are each one register wide.
        unsafe {
            let mut costs = [vdupq_n_f32(0.0); BRANCHES];
            for (branch, cost) in costs.iter_mut().enumerate() {
                *cost = vdupq_n_f32(after[start(branch) / BRANCHES]);
            }
            for (plane, terms) in planes.iter().zip(terms) {
                for lane in 0..LANES {
                    let (square, linear) =
                        (vdupq_n_f32(terms.square[lane]), vdupq_n_f32(terms.linear[lane]));
                    for (branch, cost) in costs.iter_mut().enumerate() {
                        let values = &plane.0[lane][start(branch)..][..4];
                        let value = vld1q_f32(values.as_ptr());
                        *cost = vfmaq_f32(*cost, value, vfmaq_f32(linear, square, value));
                    }
                }
            }
            let best = costs.iter().fold(costs[0], |best, &cost| vminq_f32(best, cost));
            vst1q_f32(least.as_mut_ptr(), best);
        }
    }
}
