//! Filters, and changes to metadata.

use featherdex_engine::*;
use serde_json::json;

use crate::support::*;

fn with(metadata: serde_json::Value, document: Document) -> Document {
    Document { metadata: metadata.as_object().unwrap().clone(), ..document }
}

fn count(fixture: &Fixture, expression: &str) -> u64 {
    fixture.engine.count(NAME, Some(&filter(expression)), &Cancel::never()).unwrap()
}

#[test]
fn a_filter_applies_before_anything_is_recomputed_in_the_buffer_and_the_index() {
    let fixture = Fixture::new();
    let far = |n: usize| {
        with(json!({ "tag": "far", "n": n }), document(n, format!("elsewhere entirely {n}")))
    };
    fixture.add(
        (0..3000).map(|n| if n % 100 == 0 { far(n) } else { with(json!({ "n": n }), numbered(n)) }),
    );
    for _ in 0..2 {
        for strategy in [
            SearchStrategy::Adaptive,
            SearchStrategy::TwoLevel,
            SearchStrategy::CodesOnly,
            SearchStrategy::Exhaustive,
        ] {
            for (expression, k, expected) in
                [("tag = 'far'", 10, 10), ("tag = 'far'", 100, 30), ("n < 0", 10, 0)]
            {
                let found = fixture.run(&SearchRequest {
                    filter: Some(filter(expression)),
                    strategy,
                    ..query(&text(1), k)
                });
                assert!(
                    found.hits.len() == expected && found.stats.recomputed <= 30,
                    "{strategy:?} {expression}"
                );
                assert!(found.hits.iter().all(|hit| hit.metadata["tag"] == "far"));
            }
        }
        fixture.compact();
    }
}

#[test]
fn counting_listing_and_deleting_agree_on_what_matches() {
    let (fixture, never) = (Fixture::new(), &Cancel::never());
    let two_lines =
        |n: usize| with(json!({ "n": n }), document(n, format!("{}\n{}", text(n), text(n + 999))));
    fixture.add((0..300).map(two_lines));
    fixture.compact();
    fixture.add((250..400).map(two_lines));
    fixture.delete(200..210);
    let matching = filter("n BETWEEN 190 AND 309 AND _id != '300'");
    let listing = Listing { count: 1000, filter: Some(matching.clone()), ..Listing::default() };
    assert_eq!(fixture.engine.list_documents(NAME, &listing, never).unwrap().documents.len(), 109);
    assert_eq!(fixture.engine.count(NAME, Some(&matching), never).unwrap(), 109);
    assert_eq!(
        fixture.engine.delete(NAME, Target::Matching(matching), never).unwrap().outcome,
        109
    );
    let fixture = fixture.restart();
    assert_eq!((count(&fixture, "n >= 190 AND n < 310"), count(&fixture, "TRUE")), (1, 281));
}

#[test]
fn new_metadata_embeds_nothing_and_leaves_the_text_and_index_files_alone() {
    let (mut fixture, never) = (Fixture::new(), &Cancel::never());
    fixture.add((0..500).map(|n| with(json!({ "n": n, "old": "secret" }), numbered(n))));
    fixture.compact();
    let kept = |fixture: &Fixture| {
        let mut files = fixture.files();
        files.retain(|name| name.starts_with("text") || name.starts_with("index"));
        files.sort();
        files
    };
    let (files, disk_bytes) = (kept(&fixture), fixture.stats().disk_bytes);
    assert_eq!(count(&fixture, "state = 'done'"), 0);
    fixture.add((0..500).map(|n| with(json!({ "n": n, "old": "secret" }), numbered(n))));
    assert_eq!(fixture.stats().disk_bytes, disk_bytes);

    fixture.add([with(json!({ "state": "done" }), numbered(499))]);
    let change = MetadataChange {
        remove: vec!["old".into()],
        set: json!({ "state": "done" }).as_object().unwrap().clone(),
        replace: false,
    };
    assert_eq!(
        fixture
            .engine
            .update_metadata(NAME, Target::Matching(filter("n < 100")), &change, never)
            .unwrap()
            .outcome,
        100
    );
    assert_eq!(fixture.calls(), 500);
    for step in 0..4 {
        assert_eq!((count(&fixture, "state = 'done'"), count(&fixture, "old IS NULL")), (101, 101));
        assert_eq!(
            json!(fixture.search(&text(7), 1)[0].metadata),
            json!({ "n": 7, "state": "done" })
        );
        if step == 1 { _ = fixture.compact() } else { fixture = fixture.restart() }
    }
    assert!(kept(&fixture) == files && fixture.stats().write_embeddings == 0);

    let too_much = MetadataChange {
        set: json!({ "a": "x".repeat(65_520) }).as_object().unwrap().clone(),
        ..Default::default()
    };
    assert!(
        fixture
            .engine
            .update_metadata(NAME, Target::Ids(vec!["1".into(), "200".into()]), &too_much, never)
            .is_err()
    );
    assert_eq!(count(&fixture, "a IS NOT NULL"), 0);
}

#[test]
fn an_add_that_finds_its_text_unchanged_still_wins_over_a_write_in_between() {
    let fixture = Fixture::new();
    fixture.add([numbered(0)]);
    std::thread::scope(|scope| {
        let slow = (1..200).map(|n| document(n, text(n) + " !slow"));
        let adding = scope.spawn(|| fixture.add([numbered(0)].into_iter().chain(slow)));
        wait_until("it embeds", || fixture.calls() > 5);
        fixture.delete([0]);
        assert!(!adding.is_finished());
    });
    assert_eq!(fixture.engine.get(NAME, &["0".into()]).unwrap(), [numbered(0)]);
}

#[test]
fn an_add_that_was_cancelled_does_not_pay_twice() {
    let fixture = Fixture::with(
        EngineSettings { embedding_cache_bytes: 1 << 20, ..manual() },
        Default::default(),
    );
    let documents: Vec<_> = (0..200).map(|n| document(n, text(n) + " !slow")).collect();
    let (cancel, guard) = Cancel::new();
    std::thread::scope(|scope| {
        scope.spawn(|| fixture.engine.add(NAME, documents.clone(), &cancel).unwrap_err());
        wait_until("half is embedded", || fixture.calls() > 100);
        drop(guard);
    });
    fixture.add(documents);
    assert_eq!(fixture.stats().write_embeddings, 200);
}

#[test]
fn a_large_run_is_filtered_in_parts_whatever_the_cache_holds() {
    for filter_cache_bytes in [0, 200_000, 64 << 20] {
        let settings = EngineSettings { filter_cache_bytes, ..manual() };
        let fixture = Fixture::with(settings, CollectionConfig::default());
        let small =
            |n: usize| with(json!({ "n": n, "odd": n % 2 == 1 }), document(n, n.to_string()));
        fixture.add((0..20_000).map(small));
        for _ in 0..2 {
            assert_eq!(count(&fixture, "n >= 8000"), 12_000);
            assert_eq!(count(&fixture, "odd AND n >= 8000 AND _id LIKE '19%'"), 500);
        }
        let last = SearchRequest { filter: Some(filter("n = 19999")), ..query("any", 3) };
        let hits = fixture.run(&last).hits;
        assert_eq!(hits.iter().map(|it| &*it.id).collect::<Vec<_>>(), ["19999"]);
    }
}
