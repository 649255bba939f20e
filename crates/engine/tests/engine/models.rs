//! Changed models and weights, and moving a collection to another model.

use std::collections::BTreeMap;
use std::sync::Arc;

use featherdex_encoder::Weights;
use featherdex_engine::*;
use featherdex_index::Random;
use featherdex_store::LocalStorage;

use crate::support::*;

fn reindex(fixture: &Fixture, model: &str) {
    fixture.engine.reindex(NAME, model, &Cancel::never()).unwrap();
}

fn finished(fixture: &Fixture) -> CollectionInfo {
    let is_running = || fixture.info().reindex.is_some_and(|it| it.error.is_none());
    wait_until("the reindex ends", || !is_running());
    fixture.info()
}

fn slow(number: usize) -> Document {
    document(number, text(number) + " !slow")
}

#[test]
fn a_changed_model_is_refused_while_the_text_stays_readable_and_a_reindex_mends_it() {
    let fixture = Fixture::new();
    fixture.add((0..20).map(numbered));
    fixture.compact();
    fixture.add((20..100).map(numbered));
    let fixture = fixture.restart_as("second", |_| {});
    assert_eq!((fixture.compact().passages, fixture.calls()), (100, 0));
    let searched = fixture.engine.search(NAME, &query("anything", 1), &Cancel::never());
    assert!(searched.unwrap_err().to_string().contains("featherdex reindex notes --model"));
    let added = fixture.engine.add(NAME, vec![numbered(1)], &Cancel::never());
    assert!(matches!(added, Err(EngineError::ModelMismatch { .. })));
    assert_eq!(fixture.engine.get(NAME, &["3".into()]).unwrap(), [numbered(3)]);
    let fixture = fixture.restart();
    assert_eq!(fixture.self_recall((0..100).map(numbered)), 1.0);

    let fixture = fixture.restart_as("second", |_| {});
    reindex(&fixture, "words");
    assert_eq!(finished(&fixture).model_fingerprint, "second");
    assert_eq!(fixture.self_recall((0..100).map(numbered)), 1.0);
}

#[test]
fn writes_and_searches_go_on_through_a_reindex_to_another_dimension() {
    // A small buffer makes both the collection and its shadow build and sweep meanwhile.
    let settings = EngineSettings { buffer_passages: 300, ..manual() };
    let fixture =
        Fixture::with(settings, CollectionConfig { hub_cache_bytes: 9000, ..Default::default() });
    let first = (0..2000).map(|n| if n % 10 == 0 { slow(n) } else { numbered(n) });
    let mut expected: BTreeMap<String, Document> = first.map(|it| (it.id.clone(), it)).collect();
    fixture.add(expected.values().cloned());
    let mut random = Random::new(1);
    for model in ["narrow", "words"] {
        reindex(&fixture, model);
        let mut writes = 0;
        while fixture.info().config.model != model {
            let (deleted, changed) = (random.below(2200), random.below(2200));
            assert_eq!(
                fixture.delete([deleted]) == 1,
                expected.remove(&deleted.to_string()).is_some()
            );
            let written = document(changed, text(random.below(1 << 30)) + " !slow");
            fixture.add([written.clone()]);
            assert!(fixture.search(&written.text, 1)[0].score > 0.9999);
            expected.insert(written.id.clone(), written);
            writes += 1;
            if writes % 20 == 0 {
                fixture.settle();
            }
        }
        assert!(writes > 1 && finished(&fixture).reindex.is_none());
    }
    let fixture = fixture.restart();
    let ids: Vec<String> = (0..2200).map(|id: usize| id.to_string()).collect();
    let stored = fixture.engine.get(NAME, &ids).unwrap().into_iter();
    assert!(stored.map(|it| (it.id.clone(), it)).collect::<BTreeMap<_, _>>() == expected);
    assert!(fixture.self_recall(expected.into_values().step_by(7)) > 0.99);
}

#[test]
fn a_reindex_that_is_cancelled_interrupted_or_fails_changes_nothing() {
    let mut fixture = Fixture::new();
    fixture.add((0..200).map(slow).chain([document("bad", "!nan-if-narrow")]));
    let before = (fixture.compact().disk_bytes, fixture.search(&text(1), 5));
    for ending in ["cancel", "restart", "fail"] {
        reindex(&fixture, "narrow");
        match ending {
            "cancel" => reindex(&fixture, "words"),
            "restart" => fixture = fixture.restart(),
            _ => {}
        }
        let info = finished(&fixture);
        assert_eq!(info.config.model, "words");
        assert_eq!(
            info.reindex.is_some_and(|it| it.error.unwrap().contains("not finite")),
            ending == "fail"
        );
        assert_eq!((fixture.compact().disk_bytes, fixture.search(&text(1), 5)), before);
    }
    reindex(&fixture, "narrow");
    fixture.engine.drop_collection(NAME).unwrap();
    assert!(!fixture.folder().exists());
}

#[test]
fn the_same_model_under_another_name_embeds_nothing() {
    let fixture = Fixture::new();
    fixture.add((0..50).map(numbered));
    reindex(&fixture, "alias");
    assert_eq!(fixture.calls(), 50);
    let fixture = fixture.restart();
    assert_eq!((fixture.info().config.model, fixture.stats().documents), ("alias".into(), 50));
}

#[test]
fn vectors_stored_with_other_weights_never_become_scores() {
    let root = tempfile::tempdir().unwrap();
    let storage = Arc::new(LocalStorage::open(root.path()).unwrap());
    let start = |weights| {
        Engine::open(storage.clone(), models("first", weights, &Arc::default()), manual()).unwrap()
    };
    let (engine, never) = (start(Weights::Int8), Cancel::never());
    let config = CollectionConfig { hub_cache_bytes: 1 << 20, ..Default::default() };
    engine.create_collection(NAME, &config).unwrap();
    engine.add(NAME, (0..2000).map(numbered).collect(), &never).unwrap();
    assert!(engine.compact(NAME, &never).unwrap().stats.disk_usage.hub_cache > 1000);
    engine.add(NAME, (2000..2100).map(numbered).collect(), &never).unwrap();
    drop(engine);

    let engine = start(Weights::Float);
    for number in (0..2100).step_by(21) {
        let hit = &engine.search(NAME, &query(&text(number), 1), &never).unwrap().hits[0];
        assert!(hit.id == number.to_string() && hit.score > 0.99999, "{hit:?}");
    }
}
