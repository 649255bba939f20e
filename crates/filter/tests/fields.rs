#![allow(clippy::unwrap_used)]

use featherdex_filter::{Cell, Field};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

const AWKWARD: &str = "[a01\"\\\\,:{}\\[\\]\né]{0,3}";

fn value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        AWKWARD.prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 40, 5, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..5).prop_map(Value::from),
            prop::collection::vec((AWKWARD, inner), 0..5).prop_map(Value::from_iter),
        ]
    })
}

fn check_below(json: &[u8], path: &[String], expected: &Value, absent: &str) {
    let found = Field::find(path, json).unwrap();
    assert_eq!(found, serde_json::to_vec(expected).unwrap());
    assert_eq!(Cell::parse(found), Cell::from_json(expected));
    let children: Vec<(String, &Value)> = match expected {
        Value::Object(members) => members.iter().map(|(key, it)| (key.clone(), it)).collect(),
        Value::Array(items) => (0..).map(|at: usize| at.to_string()).zip(items).collect(),
        _ => Vec::new(),
    };
    let below = |key: &str| [path, &[key.to_owned()]].concat();
    for key in [
        format!("{absent}?"),
        (children.len() + 200 * usize::from(expected.is_object())).to_string(),
    ] {
        assert_eq!(Field::find(&below(&key), json), None);
    }
    children.iter().for_each(|(key, child)| check_below(json, &below(key), child, absent));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_path_finds_what_a_parser_would(value in value(), absent in AWKWARD) {
        check_below(&serde_json::to_vec(&value).unwrap(), &[], &value, &absent);
    }

    #[test]
    fn malformed_json_gives_at_most_a_piece_of_itself(json in "[a0\"\\\\,:{}\\[\\]]{0,12}", key in "[a0]") {
        let found = Field::find(&[key], json.as_bytes());
        prop_assert!(found.is_none_or(|piece| !piece.is_empty() && piece.len() < json.len()));
    }
}
