//! Several engines on one store: commits, races, garbage, and opening and closing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use featherdex_engine::*;
use featherdex_index::Random;
use parking_lot::Mutex;

use crate::shared_store::*;
use crate::support::*;

fn is_uncertain(error: &EngineError) -> bool {
    error.to_string().contains("may or may not")
}

#[test]
fn writers_under_faults_agree_with_a_plain_map() {
    for seed in 0..4 {
        let (store, mut random) = (tempfile::tempdir().unwrap(), Random::new(seed));
        let mut nodes = [Node::first(store.path(), eager()), Node::on(store.path(), eager())];
        let (mut expected, mut version, mut unconfirmed) = (BTreeMap::new(), 0, 0);
        for step in 0..80 {
            let (at, id) = (random.below(2), random.below(12).to_string());
            let (node, late) = (nodes[at].clone(), Arc::new(Mutex::new(Vec::<Put>::new())));
            let (fault, held) = (random.below(8), late.clone());
            node.at_commits(move |put| match fault {
                0 => put().and(Err(cut_off())),
                1 => put().and(Err(std::io::ErrorKind::AlreadyExists.into())),
                2 => {
                    held.lock().push(put);
                    Err(cut_off())
                }
                _ => put(),
            });
            let mut after = expected.clone();
            let result = match random.below(8) {
                0 => node.compact().map(drop),
                1 => {
                    nodes[at] = Node::on(store.path(), eager());
                    Ok(())
                }
                2 | 3 => {
                    after.remove(&id);
                    node.engine.delete(NAME, Target::Ids(vec![id]), &Cancel::never()).map(drop)
                }
                _ => {
                    after.insert(id.clone(), text(step));
                    node.add([document(id, text(step))])
                }
            };
            node.at_commits(|put| put());
            // A request that was given up on may still arrive.
            late.lock().drain(..).filter(|_| step % 2 == 0).for_each(|put| _ = put());
            let found = nodes[1 - at].contents();
            match result {
                Ok(()) => assert_eq!(found, after, "seed {seed}, step {step}"),
                Err(error) => {
                    assert!(
                        fault == 2 && is_uncertain(&error),
                        "seed {seed}, step {step}: {error}"
                    );
                    assert!(found == after || found == expected);
                    unconfirmed += 1;
                }
            }
            version += u64::from(found != expected);
            expected = found;
            assert_eq!(nodes[at].info().version, version, "seed {seed}, step {step}");
        }
        assert!(unconfirmed > 0 && version > 20);
        let fresh = Node::on(store.path(), eager());
        assert_eq!(fresh.contents(), expected);
        fresh.assert_sound();
    }
}

#[test]
fn a_writer_that_loses_retries_without_embedding_again() {
    let store = tempfile::tempdir().unwrap();
    let (ours, theirs) = (Node::first(store.path(), eager()), Node::on(store.path(), eager()));
    let rival = theirs.clone();
    ours.before_next_commit(move || {
        rival.add([document("both", "their words"), numbered(1)]).unwrap();
        // This also collects our log file, which no manifest names yet.
        rival.compact().unwrap();
    });
    ours.add([document("both", "our words"), numbered(2)]).unwrap();
    assert_eq!(ours.calls.load(Ordering::SeqCst), 2);
    assert_eq!(
        (theirs.contents().len(), &*theirs.contents()["both"], theirs.info().version),
        (3, "our words", 2)
    );
    theirs.assert_sound();

    let (rival, mut number) = (theirs.clone(), 10);
    ours.at_commits(move |put| {
        number += 1;
        rival.add([numbered(number)]).unwrap();
        put()
    });
    assert!(matches!(ours.add([document("refused", "never")]), Err(EngineError::Conflict)));
    assert!(!theirs.contents().contains_key("refused"));
}

#[test]
fn a_commit_into_a_place_that_was_collected_does_not_count() {
    let store = tempfile::tempdir().unwrap();
    let (sleeper, other) = (Node::first(store.path(), eager()), Node::on(store.path(), eager()));
    let (rival, root) = (other.clone(), store.path().to_owned());
    sleeper.before_next_commit(move || {
        (0..10).for_each(|number| rival.add([numbered(number)]).unwrap());
        rival.compact().unwrap();
        assert!(stored(&root, "manifest-0000000002").is_empty());
    });
    sleeper.add([document("late", "a late write")]).unwrap();
    assert_eq!(Node::on(store.path(), eager()).contents().len(), 11);
}

#[test]
fn a_build_whose_files_were_collected_is_not_committed() {
    let store = tempfile::tempdir().unwrap();
    let (slow, other) = (Node::first(store.path(), eager()), Node::on(store.path(), eager()));
    slow.add((0..50).map(numbered)).unwrap();
    let (rival, root) = (other.clone(), store.path().to_owned());
    slow.before_next_commit(move || {
        let built = stored(&root, "text").remove(0);
        // It commits no segment of its own, and only the fence tells the other writer.
        rival.engine.abort_build(NAME, 1).unwrap();
        rival.info();
        wait_until("the segment is collected", || !built.exists());
    });
    assert_eq!(slow.engine.settle(NAME, &Cancel::never()).unwrap().stats.segments, 1);
    let fresh = Node::on(store.path(), eager());
    fresh.assert_sound();
    assert_eq!(fresh.contents().len(), 50);
}

#[test]
fn old_files_stay_for_the_grace_period_and_then_go_despite_a_restart_or_a_close() {
    let store = tempfile::tempdir().unwrap();
    let patient =
        Node::first(store.path(), StoreSettings { grace: Duration::from_secs(3600), ..eager() });
    for number in 0..2 {
        patient.add([numbered(number)]).unwrap();
        patient.compact().unwrap();
    }
    drop(patient);
    assert_eq!((stored(store.path(), "text").len(), stored(store.path(), "log").len()), (2, 2));

    let settings =
        StoreSettings { grace: Duration::from_secs(2), close_after: Duration::ZERO, ..eager() };
    let brisk = Node::on(store.path(), settings);
    wait_until("they are gone", || {
        stored(store.path(), "text").len() + stored(store.path(), "log").len() == 1
    });
    brisk.add([numbered(2)]).unwrap();
    brisk.compact().unwrap();
    assert_eq!(stored(store.path(), "text").len(), 2);
    wait_until("it is tidy", || {
        stored(store.path(), "text").len() == 1 && !store.path().join("untidy").exists()
    });
    assert_eq!(brisk.contents().len(), 3);
}

#[test]
fn a_replica_lags_no_more_than_it_is_told_and_never_writes() {
    let store = tempfile::tempdir().unwrap();
    let writer = Node::first(store.path(), eager());
    let lazy =
        StoreSettings { read_only: true, refresh_every: Duration::from_secs(3600), ..eager() };
    let replica = Node::on(store.path(), lazy);
    assert!(replica.contents().is_empty());
    writer.add([numbered(1)]).unwrap();
    let search = |min_version| {
        replica.engine.search(
            NAME,
            &SearchRequest { min_version, ..query(&text(1), 1) },
            &Cancel::never(),
        )
    };
    assert!(search(0).unwrap().hits.is_empty());
    assert_eq!(replica.storage.listings.load(Ordering::SeqCst), 1);
    assert_eq!(search(1).unwrap().hits[0].id, "1");
    assert!(matches!(search(2), Err(EngineError::Precondition(_))));
    assert!(matches!(replica.add([numbered(2)]), Err(EngineError::Precondition(_))));

    writer.engine.drop_collection(NAME).unwrap();
    assert!(!store.path().join("collections").exists());
    writer.engine.create_collection(NAME, &CollectionConfig::default()).unwrap();
    writer.add([numbered(7)]).unwrap();
    assert_eq!(search(writer.info().version).unwrap().hits[0].id, "7");
}

#[test]
fn collections_over_the_memory_budget_are_closed_least_used_first() {
    let store = tempfile::tempdir().unwrap();
    let node = Node::on(store.path(), StoreSettings { open_memory_bytes: 40_000, ..eager() });
    for name in ["a", "b", "c"] {
        node.engine.create_collection(name, &CollectionConfig::default()).unwrap();
        node.engine.collection_info("a").unwrap();
    }
    let cold = || {
        let listed = node.engine.list_collections("", 10, |_| true).unwrap().into_iter();
        listed.map(|(_, info)| info.unwrap().is_cold).collect::<Vec<_>>()
    };
    wait_until("b is closed", || cold() == [false, true, false]);
}

#[test]
fn a_snapshot_moves_to_a_store_and_back_with_its_buffer() {
    let (local, store, never) = (Fixture::new(), tempfile::tempdir().unwrap(), &Cancel::never());
    local.add((0..300).map(numbered));
    local.engine.set_keyword_index(NAME, true, never).unwrap();
    local.delete(0..5);
    let (node, mut archive) = (Node::on(store.path(), eager()), Vec::new());
    local.engine.snapshot(NAME, &mut archive, never).unwrap();
    node.engine.restore(NAME, &archive[..], never).unwrap();
    assert!(matches!(
        node.engine.restore(NAME, &archive[..], never),
        Err(EngineError::AlreadyExists(_))
    ));
    assert_eq!(node.calls.load(Ordering::SeqCst), 0);
    let request = SearchRequest { mode: SearchMode::Hybrid, context: 1, ..query(&text(9), 5) };
    let cold = Node::on(store.path(), eager());
    assert_eq!(cold.engine.search(NAME, &request, never).unwrap().hits, local.run(&request).hits);

    cold.add([numbered(300)]).unwrap();
    archive.clear();
    node.engine.snapshot(NAME, &mut archive, never).unwrap();
    assert_eq!(local.engine.restore("back", &archive[..], never).unwrap().stats.documents, 296);
}

#[test]
fn a_reindex_takes_in_another_writers_documents() {
    let (store, never) = (tempfile::tempdir().unwrap(), &Cancel::never());
    let (node, other) = (Node::first(store.path(), eager()), Node::on(store.path(), eager()));
    node.add((0..1500).map(|it| document(it, format!("!slow {}", text(it))))).unwrap();
    node.compact().unwrap();
    node.engine.reindex(NAME, "narrow", never).unwrap();
    // This retires a file that it is still reading.
    let change = MetadataChange {
        replace: false,
        remove: Vec::new(),
        set: [("n".into(), 1.into())].into_iter().collect(),
    };
    node.engine.update_metadata(NAME, Target::Ids(vec!["1".into()]), &change, never).unwrap();
    node.engine.settle(NAME, never).unwrap();
    let rival = other.clone();
    node.before_next_commit(move || rival.add([numbered(2001)]).unwrap());
    other.add([numbered(2000)]).unwrap();
    wait_until("it ends", || node.info().reindex.is_none_or(|it| it.error.is_some()));
    assert_eq!((node.info().reindex, &*other.info().config.model), (None, "narrow"));
    assert_eq!(
        other.engine.search(NAME, &query(&text(2000), 1), never).unwrap().hits[0].id,
        "2000"
    );
    other.assert_sound();
}
