use proptest::prelude::*;

use super::*;
use crate::dot;
use crate::testing::{DIMENSION, seeded, slices, train, vectors};

/// The estimates' errors on unseen vectors: their size, and their size in promised deviations.
fn errors(codebook: &Codebook) -> (f32, f32) {
    let passages = vectors(5, 200, codebook.dimension());
    let bytes = codebook.encode(&slices(&passages));
    let codes = Codes::new(codebook, &bytes);
    let (mut plain, mut standardised) = (0.0, 0.0);
    for query in vectors(6, 20, codebook.dimension()) {
        let scorer = Scorer::new(codebook, &query);
        for (passage, node) in passages.iter().zip(0..) {
            let error = dot(&query, passage) - scorer.score(codes.get(node));
            plain += error * error / 4000.0;
            standardised += (error / scorer.deviation(codes.get(node))).powi(2) / 4000.0;
        }
    }
    (plain.sqrt(), standardised.sqrt())
}

#[test]
fn training_and_longer_codes_each_lower_the_error() {
    let sample = vectors(1, 2000, DIMENSION);
    let untrained = errors(&train(&[], DIMENSION, 16)).0;
    let trained = errors(&train(&sample, DIMENSION, 16)).0;
    let longer = errors(&train(&sample, DIMENSION, 28)).0;
    assert!(trained < 0.95 * untrained && longer < 0.6 * trained, "{untrained} {trained} {longer}");
}

#[test]
fn one_bit_a_coordinate_beats_sign_bits() {
    let codebook = train(&[], 384, 52);
    let bytes = codebook.encode(&slices(&vectors(1, 50, 384)));
    let sign_bit_error = (std::f32::consts::FRAC_PI_2 - 1.0).sqrt();
    assert!(Codes::new(&codebook, &bytes).error() < 0.85 * sign_bit_error);
}

#[test]
fn a_sample_of_copies_still_codes_other_vectors() {
    let copies = vec![vectors(1, 1, DIMENSION).remove(0); 500];
    let (error, standardised) = errors(&train(&copies, DIMENSION, 22));
    assert!(error < 0.15 && standardised < 1.3, "{error} {standardised}");
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn any_shape_round_trips_and_keeps_its_promises(
        dimension in 8usize..200, code_bytes in 0usize..80, count in 0usize..400, room in 0usize..6000,
    ) {
        let sample = vectors(2, count, dimension);
        let shape = CodebookShape { dimension, code_bytes, max_stored_bytes: room };
        let codebook = Codebook::train(&slices(&sample), shape);
        let stored = codebook.to_bytes();
        prop_assert!(stored.len() <= room.max(CodebookShape::MIN_STORED_BYTES));
        prop_assert_eq!(stored.len(), shape.stored_bytes(count));
        let reread = Codebook::from_bytes(&stored).unwrap();
        let probe = vectors(3, 5, dimension);
        prop_assert_eq!(reread.encode(&slices(&probe)), codebook.encode(&slices(&probe)));
        let standardised = errors(&reread).1;
        prop_assert!((0.5..1.4).contains(&standardised), "{}", standardised);
    }

    #[test]
    fn damaged_codebooks_never_panic(at in 0usize..400, byte: u8, cut in 0usize..3) {
        let mut stored = train(&vectors(2, 100, 32), 32, 16).to_bytes();
        let at = at % stored.len();
        stored[at] = byte;
        stored.truncate(stored.len() - cut);
        if let Ok(codebook) = Codebook::from_bytes(&stored) {
            prop_assert_eq!(cut, 0);
            let query = vec![0.1; codebook.dimension()];
            prop_assert!(Scorer::new(&codebook, &query).score(&codebook.encode(&[&query])).is_finite());
        }
    }
}
