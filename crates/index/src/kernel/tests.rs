//! Every kernel that runs here against the scalar code, at every awkward length.

use super::*;
use crate::random::Random;

fn floats(random: &mut Random, len: usize) -> Vec<f32> {
    (0..len).map(|_| random.normal()).collect()
}

fn bytes(random: &mut Random, len: usize) -> Vec<i8> {
    // Extremes are frequent, to catch saturation.
    (0..len).map(|_| (random.below(400) as i32 - 200).clamp(-127, 127) as i8).collect()
}

#[test]
fn float_kernels_match_scalar() {
    let mut random = Random::new(1);
    for len in 0..200 {
        let (left, right) = (floats(&mut random, len), floats(&mut random, len));
        let mut expected = left.clone();
        portable::add_scaled(&mut expected, 0.3, &right);
        for kernel in Kernel::supported() {
            assert!((kernel.dot(&left, &right) - portable::dot(&left, &right)).abs() < 1e-3);
            let mut sum = left.clone();
            kernel.add_scaled(&mut sum, 0.3, &right);
            assert_eq!(sum, expected, "{kernel:?}");
        }
    }
}

#[test]
fn integer_kernels_equal_scalar() {
    let mut random = Random::new(2);
    let table = [(); WINDOWS].map(|()| [(); LANES].map(|()| random.below(160).min(127) as u8));
    for len in 0..200 {
        let (left, right) = (bytes(&mut random, len), bytes(&mut random, len));
        let path: Vec<u8> = (0..=len).map(|_| random.next_u64() as u8).collect();
        let query = bytes(&mut random, len * 2 * LANES);
        for kernel in Kernel::supported() {
            assert_eq!(kernel.dot_bytes(&left, &right), portable::dot_bytes(&left, &right));
            let expected = portable::dot_path(&path, &table, &query);
            assert_eq!(kernel.dot_path(&path, &table, &query), expected, "{kernel:?} at {len}");
        }
    }
}

#[test]
fn trellis_steps_match_scalar() {
    let mut random = Random::new(3);
    for plane_count in 1..4 {
        let planes: Vec<Plane> = (0..plane_count)
            .map(|_| Plane([(); LANES].map(|()| [(); WINDOWS].map(|()| random.normal()))))
            .collect();
        let mut lanes = || [(); LANES].map(|()| random.normal());
        let terms: Vec<StepTerms> =
            planes.iter().map(|_| StepTerms { square: lanes(), linear: lanes() }).collect();
        let after = [(); STATES].map(|()| random.normal());
        let mut expected = [0.0; STATES];
        portable::trellis_step(&planes, &terms, &after, &mut expected);
        for kernel in Kernel::supported() {
            let mut before = [0.0; STATES];
            kernel.trellis_step(&planes, &terms, &after, &mut before);
            assert!(before.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-3), "{kernel:?}");
        }
    }
}
