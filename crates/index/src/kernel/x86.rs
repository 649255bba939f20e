//! AVX2 and AVX-512 kernels.

/// The float kernels differ only in the width of a register.
macro_rules! float_kernels {
    ($features:literal, $width:literal, $load:ident, $store:ident, $splat:ident, $fma:ident, $min:ident) => {
        #[target_feature(enable = $features)]
        pub fn dot(left: &[f32], right: &[f32]) -> f32 {
            let len = left.len().min(right.len());
            let (left, left_rest) = left[..len].as_chunks::<$width>();
            let (right, right_rest) = right[..len].as_chunks::<$width>();
            // Two sums hide the latency of the multiply-add.
            let (mut first, mut second) = ($splat(0.0), $splat(0.0));
            for (a, b) in left.iter().zip(right) {
                // SAFETY: each chunk is one register wide.
                let sum = unsafe { $fma($load(a.as_ptr()), $load(b.as_ptr()), first) };
                (first, second) = (second, sum);
            }
            add_lanes(first) + add_lanes(second) + portable::dot(left_rest, right_rest)
        }

        #[target_feature(enable = $features)]
        pub fn add_scaled(target: &mut [f32], factor: f32, source: &[f32]) {
            portable::add_scaled(target, factor, source);
        }

        #[target_feature(enable = $features)]
        pub fn trellis_step(
            planes: &[Plane],
            terms: &[StepTerms],
            after: &[f32; STATES],
            before: &mut [f32; STATES],
        ) {
            const GROUP: usize = 8;
            for (block, least) in before.as_chunks_mut::<$width>().0.iter_mut().enumerate() {
                let mut best = $splat(f32::INFINITY);
                for first_branch in (0..BRANCHES).step_by(GROUP) {
                    let start = |branch: usize| (first_branch + branch) * STATES + block * $width;
                    let mut costs = [best; GROUP];
                    for (branch, cost) in costs.iter_mut().enumerate() {
                        *cost = $splat(after[start(branch) / BRANCHES]);
                    }
                    for (plane, terms) in planes.iter().zip(terms) {
                        for lane in 0..LANES {
                            let (square, linear) =
                                ($splat(terms.square[lane]), $splat(terms.linear[lane]));
                            for (branch, cost) in costs.iter_mut().enumerate() {
                                let values = &plane.0[lane][start(branch)..][..$width];
                                // SAFETY: `values` is one register wide.
                                let value = unsafe { $load(values.as_ptr()) };
                                *cost = $fma(value, $fma(square, value, linear), *cost);
                            }
                        }
                    }
                    for cost in costs {
                        best = $min(best, cost);
                    }
                }
                // SAFETY: `least` is one register wide.
                unsafe { $store(least.as_mut_ptr(), best) };
            }
        }
    };
}

pub mod avx2 {
    use std::arch::x86_64::*;

    use crate::kernel::portable::{self, BRANCHES, LANES, Plane, STATES, StepTerms, WINDOWS};

    float_kernels!(
        "avx2,fma",
        8,
        _mm256_loadu_ps,
        _mm256_storeu_ps,
        _mm256_set1_ps,
        _mm256_fmadd_ps,
        _mm256_min_ps
    );

    #[target_feature(enable = "avx2")]
    fn add_lanes(sums: __m256) -> f32 {
        let four = _mm_add_ps(_mm256_castps256_ps128(sums), _mm256_extractf128_ps::<1>(sums));
        let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
        _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
    }

    #[target_feature(enable = "avx2")]
    fn add_integer_lanes(sums: __m256i) -> i32 {
        let four = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
        let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
        _mm_cvtsi128_si32(two) + _mm_extract_epi32::<1>(two)
    }

    #[target_feature(enable = "avx2")]
    fn add_products(sums: __m256i, unsigned: __m256i, signed: __m256i) -> __m256i {
        let pairs = _mm256_maddubs_epi16(unsigned, signed);
        _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)))
    }

    #[target_feature(enable = "avx2")]
    fn load(bytes: &[i8; 32]) -> __m256i {
        // SAFETY: `bytes` is one register wide.
        unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
    }

    #[target_feature(enable = "avx2")]
    pub fn dot_bytes(left: &[i8], right: &[i8]) -> i32 {
        let len = left.len().min(right.len());
        let (left, left_rest) = left[..len].as_chunks::<32>();
        let (right, right_rest) = right[..len].as_chunks::<32>();
        let mut sums = _mm256_setzero_si256();
        for (a, b) in left.iter().zip(right) {
            let (a, b) = (load(a), load(b));
            sums = add_products(sums, _mm256_abs_epi8(a), _mm256_sign_epi8(b, a));
        }
        add_integer_lanes(sums) + portable::dot_bytes(left_rest, right_rest)
    }

    #[target_feature(enable = "avx2")]
    pub fn dot_path(path: &[u8], table: &[[u8; LANES]; WINDOWS], query: &[i8]) -> i32 {
        let (blocks, rest) = query.as_chunks::<32>();
        let mut sums = _mm256_setzero_si256();
        for (block, weights) in blocks.iter().enumerate() {
            // Plain loads beat a gather, which many processors run in microcode.
            let bytes = &path[block * 4..][..5];
            let entry = |step| i32::from_le_bytes(table[portable::window(bytes, step)]);
            let [a, b, c, d, e, f, g, h] = [0, 1, 2, 3, 4, 5, 6, 7].map(entry);
            sums = add_products(sums, _mm256_setr_epi32(a, b, c, d, e, f, g, h), load(weights));
        }
        add_integer_lanes(sums) + portable::dot_path(&path[blocks.len() * 4..], table, rest)
    }
}

pub mod avx512 {
    use std::arch::x86_64::*;

    // Table look-ups bound it, and a wider register does not speed those up.
    pub use super::avx2::dot_path;
    use crate::kernel::portable::{self, BRANCHES, LANES, Plane, STATES, StepTerms};

    float_kernels!(
        "avx512f",
        16,
        _mm512_loadu_ps,
        _mm512_storeu_ps,
        _mm512_set1_ps,
        _mm512_fmadd_ps,
        _mm512_min_ps
    );

    #[target_feature(enable = "avx512f")]
    fn add_lanes(sums: __m512) -> f32 {
        _mm512_reduce_add_ps(sums)
    }

    #[target_feature(enable = "avx512f,avx512bw")]
    fn add_products(sums: __m512i, unsigned: __m512i, signed: __m512i) -> __m512i {
        let pairs = _mm512_maddubs_epi16(unsigned, signed);
        _mm512_add_epi32(sums, _mm512_madd_epi16(pairs, _mm512_set1_epi16(1)))
    }

    #[target_feature(enable = "avx512f")]
    fn load(bytes: &[i8; 64]) -> __m512i {
        // SAFETY: `bytes` is one register wide.
        unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
    }

    #[target_feature(enable = "avx512f,avx512bw")]
    pub fn dot_bytes(left: &[i8], right: &[i8]) -> i32 {
        let len = left.len().min(right.len());
        let (left, left_rest) = left[..len].as_chunks::<64>();
        let (right, right_rest) = right[..len].as_chunks::<64>();
        let zero = _mm512_setzero_si512();
        let mut sums = zero;
        for (a, b) in left.iter().zip(right) {
            let (a, b) = (load(a), load(b));
            let signed = _mm512_mask_sub_epi8(b, _mm512_movepi8_mask(a), zero, b);
            sums = add_products(sums, _mm512_abs_epi8(a), signed);
        }
        _mm512_reduce_add_epi32(sums) + portable::dot_bytes(left_rest, right_rest)
    }
}
