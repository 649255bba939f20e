//! `index_budget`, and when codebooks are replaced.

use featherdex_engine::*;

use crate::support::*;

fn budgeted(share: f64) -> Fixture {
    Fixture::with(manual(), CollectionConfig { index_budget: Some(share), ..Default::default() })
}

/// Made of a few words that all start with `prefix`.
fn narrow(prefix: &str, number: usize) -> Document {
    let bits = number * 7919 % 16_384;
    let words = (0..14).filter(|bit| bits >> bit & 1 == 1).map(|bit| format!("{prefix}{bit} "));
    document(format!("{prefix}{number}"), words.collect::<String>() + prefix)
}

fn assert_within(stats: &CollectionStats, share: f64) {
    let is_within = stats.disk_usage.index() as f64 <= share * stats.raw_text_bytes as f64;
    assert!(is_within && stats.smallest_index_budget.is_none(), "{share}: {stats:?}");
}

#[test]
fn the_budget_picks_code_size_and_degree() {
    let mut last = DiskUsage::default();
    for share in [0.08, 0.14, 0.25, 0.3] {
        let fixture = budgeted(share);
        fixture.add((0..1500).map(numbered));
        let stats = fixture.settle();
        assert_within(&stats, share);
        assert!(
            stats.disk_usage.index() as f64 > 0.9 * share * stats.raw_text_bytes as f64,
            "{stats:?}"
        );
        assert!(
            stats.disk_usage.codes > last.codes
                && (stats.disk_usage.graph > last.graph) == (share > 0.2)
        );
        assert_eq!(fixture.self_recall((0..50).map(numbered)), 1.0);
        last = stats.disk_usage;
    }
}

#[test]
fn the_budget_holds_through_small_adds_shorter_texts_and_deletes() {
    for share in [0.15, 0.3] {
        let fixture = budgeted(share);
        for step in 0..12 {
            let length = if step < 6 { usize::MAX } else { 100 };
            let shortened =
                |number| document(number, text(number).chars().take(length).collect::<String>());
            fixture.add((step * 150..(step + 1) * 150).map(shortened));
            assert_within(&fixture.settle(), share);
        }
        for step in 0..8 {
            fixture.delete(step * 40..(step + 1) * 40);
            assert_within(&fixture.settle(), share);
        }
    }
}

#[test]
fn an_impossible_budget_names_one_that_works() {
    for count in [1, 20, 900] {
        let fixture = budgeted(0.01);
        fixture.add((0..count).map(numbered));
        let stats = fixture.settle();
        let smallest = stats.smallest_index_budget.unwrap();
        assert_eq!(fixture.self_recall((0..count.min(20)).map(numbered)), 1.0);
        assert_eq!(fixture.compact().write_embeddings, count as u64, "it kept trying");

        let fixture = budgeted(smallest);
        fixture.add((0..count).map(numbered));
        assert_within(&fixture.settle(), smallest);
        assert!(
            smallest * (stats.raw_text_bytes as f64) < 1.3 * stats.disk_usage.index() as f64 + 60.0
        );
    }
}

#[test]
fn an_outgrown_codebook_is_replaced_at_a_bounded_cost() {
    let fixture = Fixture::new();
    let mut sizes = Vec::new();
    for step in 0..40 {
        fixture.add((step * 25..(step + 1) * 25).map(numbered));
        sizes.push(fixture.settle().disk_usage.codebooks);
    }
    sizes.dedup();
    assert!(sizes.len() == 3 && sizes.is_sorted(), "{sizes:?}");
    assert_eq!(fixture.stats().write_embeddings, 1000 + 75 + 375);
}

#[test]
fn other_subject_matter_gets_its_own_codebook() {
    let codebooks = |fixture: &Fixture| {
        fixture.files().iter().filter(|name| name.starts_with("codebook")).count()
    };
    let fixture = Fixture::new();
    for (prefix, numbers, expected) in [("a", 0..7000, 1), ("a", 7000..9100, 1), ("b", 0..2100, 2)]
    {
        fixture.add(numbers.map(|number| narrow(prefix, number)));
        assert_eq!((fixture.compact().segments, codebooks(&fixture)), (expected, expected));
    }
    assert_eq!(fixture.stats().write_embeddings, 11_200);
}

#[test]
fn the_budget_holds_over_two_codebooks_with_different_codes() {
    let fixture = budgeted(0.1);
    let padded = |prefix: &str, number: usize, bytes: usize| {
        let narrow = narrow(prefix, number);
        Document { text: format!("{:bytes$}", narrow.text), ..narrow }
    };
    fixture.add((0..2100).map(|number| padded("a", number, 1000)));
    assert_within(&fixture.settle(), 0.1);
    fixture.add((0..4200).map(|number| padded("b", number, 500)));
    let stats = fixture.settle();
    assert_within(&stats, 0.1);
    assert_eq!((stats.segments, stats.write_embeddings), (2, 6300));
}

#[test]
fn codes_grow_once_longer_texts_pay_for_them() {
    let fixture = budgeted(0.05);
    fixture.add((0..300).map(numbered));
    assert_eq!(fixture.settle().disk_usage.codes, 300 * 16);
    fixture.add((300..600).map(|number| document(number, format!("{:1200}", text(number)))));
    let stats = fixture.settle();
    assert_within(&stats, 0.05);
    assert!(stats.disk_usage.codes > 600 * 24, "{stats:?}");
}
