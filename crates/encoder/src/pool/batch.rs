//! Chooses texts of similar length, so that little of a batch is padding.

use super::BatchShape;

/// Padding is allowed up to a batch's fixed cost, and one token in this many besides.
const TOKENS_PER_PADDING: usize = 8;

/// The positions in `lengths` that run together with the first.
pub fn batch_mates(lengths: &[usize], shape: BatchShape) -> Vec<usize> {
    let Some(&first) = lengths.first() else { return Vec::new() };
    let mut by_likeness: Vec<usize> = (1..lengths.len()).collect();
    by_likeness.sort_by_key(|&at| lengths[at].abs_diff(first));
    let (mut chosen, mut longest, mut real) = (vec![0], first, first);
    for at in by_likeness {
        if chosen.len() >= shape.max_texts {
            break;
        }
        let (longer, more) = (longest.max(lengths[at]), real + lengths[at]);
        let padded = longer * (chosen.len() + 1);
        let tolerated = shape.overhead_tokens + more / TOKENS_PER_PADDING;
        if padded <= shape.max_tokens && padded - more <= tolerated {
            chosen.push(at);
            (longest, real) = (longer, more);
        }
    }
    chosen
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn queries_join_passages_only_where_a_second_batch_would_cost_more() {
        let lengths = [200, 10, 190, 12, 210];
        let shape =
            |overhead_tokens| BatchShape { max_texts: 8, max_tokens: 4096, overhead_tokens };
        assert_eq!(batch_mates(&lengths, shape(10)), [0, 2, 4]);
        assert_eq!(batch_mates(&lengths, shape(1000)).len(), 5);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn the_oldest_always_runs_and_the_limits_hold(
            lengths in prop::collection::vec(1usize..512, 1..100),
            max_texts in 1usize..64,
            max_tokens in 1usize..8000,
            overhead_tokens in 0usize..2000,
        ) {
            let chosen = batch_mates(&lengths, BatchShape { max_texts, max_tokens, overhead_tokens });
            let longest = chosen.iter().map(|&at| lengths[at]).max().unwrap();
            prop_assert!(chosen[0] == 0 && chosen.len() <= max_texts);
            prop_assert!(chosen.len() == 1 || longest * chosen.len() <= max_tokens);
        }
    }
}
