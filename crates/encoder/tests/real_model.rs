//! The real model, tokenizer and runtime.
#![allow(clippy::unwrap_used)]

use std::sync::{Arc, LazyLock};

use featherdex_encoder::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

static ENCODER: LazyLock<Arc<Encoder>> = LazyLock::new(|| {
    Models::start(&EncoderSettings::default()).unwrap().encoder(BUILTIN_MODEL).unwrap()
});

fn embed(text: &str) -> Embedding {
    ENCODER.caller(Priority::Write).unwrap().embed(text, Role::Passage, &Cancel::never()).unwrap()
}

fn similarity(left: &str, right: &str) -> f32 {
    embed(left).iter().zip(embed(right).iter()).map(|(a, b)| a * b).sum()
}

fn split(mut text: &str) -> Vec<&str> {
    let mut passages = Vec::new();
    while !text.is_empty() {
        let (passage, rest) = text.split_at(ENCODER.splitter().first_passage(text).unwrap());
        assert!(!passage.is_empty());
        passages.push(passage);
        text = rest;
    }
    passages
}

/// Collections store it, so a change would lock them all out.
#[test]
fn the_default_model_keeps_its_fingerprint() {
    assert_eq!(ENCODER.info().fingerprint, "810f03fbe84aab8759ba163e61da192f");
}

#[test]
fn similar_meanings_score_higher() {
    let otters = "Otters hold hands while they sleep.";
    assert!(similarity(otters, "sleeping animals") > similarity(otters, "interest rates") + 0.3);
}

#[test]
fn the_model_reads_exactly_254_tokens_of_text() {
    let words = |count: usize, last: &str| format!("{}{last}", "cat ".repeat(count));
    assert_ne!(embed(&words(253, "dog")), embed(&words(253, "bird")));
    assert_eq!(embed(&words(254, "dog")), embed(&words(254, &"bird ".repeat(100_000))));
    assert_eq!(split(&words(253, "dog")).len(), 1);
    assert_eq!(split(&words(254, "dog")).len(), 2);
}

#[test]
fn cuts_prefer_paragraphs_then_sentences() {
    let sentence = "Dr. Lee saw the otters, e.g. the small ones, swim across the bay today. ";
    let paragraph = sentence.repeat(8) + "\r\n\r\n";
    assert_eq!(split(&paragraph.repeat(4)), [&paragraph; 4]);
    let run_on = sentence.repeat(60);
    let passages = split(&run_on);
    assert!(
        passages.iter().all(|passage| passage.ends_with("today. ") && passage.len() > 250),
        "{passages:?}"
    );
    assert!(
        split(&"我们在海边看到了水獭。".repeat(100)).iter().all(|passage| passage.ends_with('。'))
    );
}

#[test]
fn endless_words_and_white_space_give_bounded_passages() {
    for unit in ["x", " ", "é", "ab,"] {
        let text = unit.repeat(100_000) + " end";
        assert!(split(&text).iter().all(|passage| passage.len() <= 16_384));
    }
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// If the model read only a passage's start, its last word could not change the vector.
    #[test]
    fn the_model_reads_every_passage_to_its_end(
        pieces in prop::collection::vec("[a-z]{1,14}[ .\n]{1,2}|[(){};=]{1,3}|[一-十]{1,5}|[가-힣]{1,3} ", 200..500),
    ) {
        let text = pieces.concat();
        let passages = split(&text);
        prop_assert_eq!(&passages.concat(), &text);
        for passage in passages {
            let content = passage.trim_end();
            let shortened = content.trim_end_matches(|c: char| c.is_ascii_lowercase() || ('가'..='힣').contains(&c));
            let shortened = if shortened == content { &content[..content.floor_char_boundary(content.len() - 1)] } else { shortened };
            prop_assert_ne!(embed(passage), embed(shortened));
        }
    }
}
