//! The inner loops, once per instruction set, chosen at run time.

#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::OnceLock;

pub(crate) use portable::{BRANCHES, LANES, Plane, STATES, StepTerms, WINDOWS, window};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(InstructionSet);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum InstructionSet {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

macro_rules! dispatch {
    ($kernel:expr, $function:ident($($argument:expr),*)) => {
        match $kernel.0 {
            InstructionSet::Scalar => portable::$function($($argument),*),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: only `supported` makes this variant, after detecting its features.
            InstructionSet::Avx2 => unsafe { x86::avx2::$function($($argument),*) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: only `supported` makes this variant, after detecting its features.
            InstructionSet::Avx512 => unsafe { x86::avx512::$function($($argument),*) },
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => neon::$function($($argument),*),
        }
    };
}

impl Kernel {
    /// Every kernel that can run here, from the scalar one to the fastest.
    pub fn supported() -> Vec<Self> {
        let mut sets = vec![InstructionSet::Scalar];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            sets.push(InstructionSet::Avx2);
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") {
                sets.push(InstructionSet::Avx512);
            }
        }
        #[cfg(target_arch = "aarch64")]
        if std::arch::is_aarch64_feature_detected!("neon") {
            sets.push(InstructionSet::Neon);
        }
        sets.into_iter().map(Self).collect()
    }

    pub fn best() -> Self {
        static BEST: OnceLock<Kernel> = OnceLock::new();
        *BEST.get_or_init(|| Self::supported().pop().unwrap_or(Self(InstructionSet::Scalar)))
    }

    pub fn dot(self, left: &[f32], right: &[f32]) -> f32 {
        dispatch!(self, dot(left, right))
    }

    /// `target += factor * source`.
    pub(crate) fn add_scaled(self, target: &mut [f32], factor: f32, source: &[f32]) {
        dispatch!(self, add_scaled(target, factor, source))
    }

    /// Neither side may hold -128.
    pub(crate) fn dot_bytes(self, left: &[i8], right: &[i8]) -> i32 {
        dispatch!(self, dot_bytes(left, right))
    }

    /// The dot product of `query` with the table entries that `path` selects.
    /// `query` has `LANES` values a step, and table entries are under 128.
    pub(crate) fn dot_path(self, path: &[u8], table: &[[u8; LANES]; WINDOWS], query: &[i8]) -> i32 {
        dispatch!(self, dot_path(path, table, query))
    }

    /// One backward step of the Viterbi search: the least cost from each state to the end.
    pub(crate) fn trellis_step(
        self,
        planes: &[Plane],
        terms: &[StepTerms],
        after: &[f32; STATES],
        before: &mut [f32; STATES],
    ) {
        dispatch!(self, trellis_step(planes, terms, after, before))
    }
}

/// The dot product, on the best kernel.
pub fn dot(left: &[f32], right: &[f32]) -> f32 {
    Kernel::best().dot(left, right)
}

/// Asks for `data` to be brought into the processor's cache.
#[inline]
pub(crate) fn prefetch<T>(data: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(data)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: SSE is part of x86-64, and a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(data.as_ptr().cast::<i8>().wrapping_add(offset)) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = data;
}
