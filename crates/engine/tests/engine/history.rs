//! Writes, upkeep and restarts, checked against a plain map.

use std::collections::BTreeMap;
use std::time::Duration;

use featherdex_engine::*;
use featherdex_index::Random;

use crate::support::*;

fn eager() -> EngineSettings {
    EngineSettings { idle_after: Duration::from_millis(50), buffer_passages: 200, ..manual() }
}

#[test]
fn random_histories_match_a_map() {
    let ids: Vec<String> = (0..60).map(|id: usize| id.to_string()).collect();
    for seed in 0..4 {
        let (mut fixture, mut random) = (Fixture::new(), Random::new(seed));
        let mut expected: BTreeMap<String, Document> = BTreeMap::new();
        for step in 0..80 {
            let chosen: Vec<usize> = (0..1 + random.below(12)).map(|_| random.below(60)).collect();
            match random.below(10) {
                0..=4 => {
                    let mut make = |&id: &usize| {
                        let lines: Vec<_> =
                            (0..1 + random.below(3)).map(|_| text(random.below(1 << 30))).collect();
                        let metadata =
                            serde_json::json!({ "step": step }).as_object().unwrap().clone();
                        Document { metadata, ..document(id, lines.join("\n")) }
                    };
                    let documents: Vec<_> = chosen.iter().map(&mut make).collect();
                    expected.extend(documents.iter().map(|it| (it.id.clone(), it.clone())));
                    fixture.add(documents);
                }
                5 | 6 => {
                    let removed =
                        chosen.iter().filter_map(|id| expected.remove(&id.to_string())).count();
                    assert_eq!(fixture.delete(chosen), removed as u64);
                }
                7 => _ = fixture.settle(),
                8 => assert_eq!(fixture.compact().deleted_passages, 0),
                _ => fixture = fixture.restart(),
            }
            let stored = fixture.engine.get(NAME, &ids).unwrap();
            assert_eq!(
                stored.into_iter().map(|it| (it.id.clone(), it)).collect::<BTreeMap<_, _>>(),
                expected
            );
            let (stats, hits) = (fixture.stats(), fixture.search("anything", 1000));
            assert_eq!(stats.documents, expected.len() as u64);
            assert_eq!(
                stats.raw_text_bytes,
                expected.values().map(|it| it.text.len() as u64).sum::<u64>()
            );
            assert_eq!(
                hits.len(),
                expected.values().map(|it| it.text.lines().count()).sum::<usize>()
            );
            assert!(hits.iter().all(|hit| expected[&hit.id].text.contains(&hit.text)));
        }
    }
}

#[test]
fn an_idle_collection_is_indexed_and_loses_its_vectors() {
    let fixture = Fixture::with(eager(), CollectionConfig::default());
    fixture.add((0..100).map(numbered));
    wait_until("the log is gone", || !fixture.files().iter().any(|name| name.starts_with("log")));
    let stats = fixture.stats();
    assert!(stats.buffered_passages == 0 && stats.disk_bytes < stats.raw_text_bytes, "{stats:?}");
    let fixture = fixture.restart();
    assert_eq!((fixture.stats().passages, fixture.calls()), (100, 0));
}

#[test]
fn deletes_are_flags_up_to_five_percent() {
    let fixture = Fixture::with(eager(), CollectionConfig::default());
    fixture.add((0..1000).map(numbered));
    fixture.compact();
    fixture.delete(0..50);
    assert_eq!(fixture.settle().deleted_passages, 50);
    let fixture = fixture.restart();
    fixture.delete([50]);
    wait_until("they are dropped", || fixture.stats().deleted_passages == 0);
    assert_eq!((fixture.stats().passages, fixture.calls()), (949, 0));
}

#[test]
fn half_deleted_and_a_third_replaced_still_finds_the_survivors() {
    let mut fixture = Fixture::new();
    fixture.add((0..4000).map(numbered));
    fixture.compact();
    fixture.delete((0..4000).filter(|number| number % 2 == 1));
    let survivor = |number: usize| {
        document(number, text(if number.is_multiple_of(3) { number + 9000 } else { number }))
    };
    fixture.add((0..4000).step_by(6).map(survivor));
    for _ in 0..2 {
        assert_eq!(fixture.self_recall((0..4000).step_by(10).map(survivor)), 1.0);
        assert!(
            (1..200)
                .step_by(2)
                .flat_map(|n| fixture.search(&text(n), 5))
                .all(|hit| hit.id.ends_with(['0', '2', '4', '6', '8']))
        );
        fixture.settle();
        fixture = fixture.restart();
    }
}

#[test]
fn writers_searchers_and_upkeep_run_together() {
    let fixture = Fixture::with(eager(), CollectionConfig::default());
    fixture.add((0..2000).map(numbered));
    fixture.delete(0..1000);
    std::thread::scope(|scope| {
        for writer in 0..10 {
            let fixture = &fixture;
            scope.spawn(move || {
                for start in (writer * 100..(writer + 1) * 100).step_by(5) {
                    fixture.add((start..start + 5).map(numbered));
                    assert_eq!(fixture.self_recall([numbered(start)]), 1.0);
                    assert_eq!(fixture.delete([1000 + start]), 1);
                }
            });
        }
        scope.spawn(|| (0..5).for_each(|_| _ = fixture.compact()));
        scope.spawn(|| (0..300).for_each(|n| assert_eq!(fixture.search(&text(n), 10).len(), 10)));
    });
    let fixture = fixture.restart();
    assert_eq!(fixture.stats().documents, 1800);
    assert_eq!(
        fixture.self_recall((0..2000).filter(|n| *n < 1000 || n % 5 != 0).map(numbered)),
        1.0
    );
}

#[test]
fn adds_wait_while_the_buffer_is_far_over_its_limit() {
    let fixture = Fixture::with(
        EngineSettings { buffer_passages: 20, ..manual() },
        CollectionConfig::default(),
    );
    for start in (0..400).step_by(10) {
        fixture.add((start..start + 10).map(numbered));
        assert!(fixture.stats().buffered_passages <= 80);
    }
}

#[test]
fn a_build_over_its_memory_is_as_good() {
    let recall = |build_memory_bytes| {
        let fixture = Fixture::with(
            EngineSettings { build_memory_bytes, ..manual() },
            CollectionConfig::default(),
        );
        fixture.add((0..5000).map(numbered));
        let graph_bytes = fixture.compact().disk_usage.graph;
        let finds = |&n: &usize| {
            fixture.run(&SearchRequest { ef: Some(40), ..query(&text(n), 1) }).hits[0].id
                == n.to_string()
        };
        ((0..500).filter(finds).count(), graph_bytes)
    };
    let (whole, sharded) = (recall(1 << 30), recall(1));
    assert!(
        whole.1 != sharded.1 && sharded.0 + 15 >= whole.0 && whole.0 > 450,
        "{whole:?} {sharded:?}"
    );
}
