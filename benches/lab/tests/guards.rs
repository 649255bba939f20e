//! Guards on recall, recomputes and bytes, on real data. These are counts, so
//! they hold on any machine. They need FEATHERDEX_DATA, and pass idly without it.
#![allow(clippy::unwrap_used)]

use std::path::PathBuf;

use featherdex_engine::CollectionConfig;
use featherdex_lab::{Corpus, Filtered, Rig, Truth};

fn load(corpus: fn(&std::path::Path) -> anyhow::Result<Corpus>) -> Option<Corpus> {
    let Some(data) = std::env::var_os("FEATHERDEX_DATA") else {
        eprintln!("skipped: FEATHERDEX_DATA is not set");
        return None;
    };
    // A relative path is meant from the top of the repository.
    Some(corpus(&PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../..").join(data)).unwrap())
}

fn assert_targets(rig: &Rig, corpus: &Corpus, truth: &Truth) {
    for (k, target, most) in [
        (3, 0.9, 10.0),
        (3, 0.95, 15.0),
        (3, 0.99, 20.0),
        (10, 0.9, 30.0),
        (10, 0.95, 40.0),
        (10, 0.99, 50.0),
    ] {
        let measured = rig.at(&corpus.queries, truth, k, target).unwrap();
        assert!(
            measured.recall >= target - 0.015 && measured.recomputed <= most,
            "k {k}, {target}: {measured:?}"
        );
    }
}

#[test]
fn scifact_is_small_and_meets_its_targets() {
    let Some(corpus) = load(Corpus::scifact) else { return };
    let rig = Rig::fresh(&corpus, CollectionConfig::default()).unwrap();
    let stats = rig.stats().unwrap();
    assert!(stats.disk_usage.index() * 100 <= stats.raw_text_bytes * 5, "{stats:?}");
    assert!(stats.disk_bytes * 100 <= stats.raw_text_bytes * 38, "{stats:?}");
    assert_targets(&rig, &corpus, &corpus.truth());
}

#[test]
fn wiki_is_small_and_meets_its_targets_by_walking() {
    let Some(corpus) = load(Corpus::wiki).map(|it| it.first(usize::MAX, 600)) else { return };
    let (rig, truth) = (Rig::fresh(&corpus, CollectionConfig::default()).unwrap(), corpus.truth());
    let stats = rig.stats().unwrap();
    assert!(stats.disk_usage.index() <= stats.passages * 67, "{stats:?}");
    assert!(stats.disk_bytes * 2 <= stats.raw_text_bytes, "{stats:?}");
    assert_targets(&rig, &corpus, &truth);
    assert!(rig.at(&corpus.queries, &truth, 3, 0.95).unwrap().codes_scored < 20_000.0);
}

#[test]
fn wiki_keeps_a_five_percent_budget() {
    let Some(corpus) = load(Corpus::wiki).map(|it| it.first(usize::MAX, 400)) else { return };
    let rig =
        Rig::fresh(&corpus, CollectionConfig { index_budget: Some(0.05), ..Default::default() })
            .unwrap();
    let stats = rig.stats().unwrap();
    assert!(stats.disk_usage.index() * 20 <= stats.raw_text_bytes, "{stats:?}");
    let measured = rig.at(&corpus.queries, &corpus.truth(), 3, 0.9).unwrap();
    assert!(measured.recall >= 0.885 && measured.recomputed <= 35.0, "{measured:?}");
}

#[test]
fn small_adds_and_a_change_of_topic_cost_few_more_recomputes() {
    let (Some(wiki), Some(scifact)) = (load(Corpus::wiki), load(Corpus::scifact)) else { return };
    let passages = [&wiki.passages[..5000], &scifact.passages[..]].concat();
    let corpus = Corpus { passages, queries: scifact.queries };
    let truth = corpus.truth();
    let fresh = Rig::fresh(&corpus, CollectionConfig::default())
        .unwrap()
        .at(&corpus.queries, &truth, 3, 0.95)
        .unwrap();
    let rig = Rig::empty(&[&corpus], CollectionConfig::default()).unwrap();
    rig.trickle(&corpus.passages, 700).unwrap();
    let grown = rig.at(&corpus.queries, &truth, 3, 0.95).unwrap();
    assert!(
        grown.recall >= 0.935 && grown.recomputed <= 1.5 * fresh.recomputed,
        "{grown:?} against {fresh:?}"
    );
}

#[test]
fn filters_keep_the_recall_and_cost_few_more_recomputes() {
    let Some(corpus) = load(Corpus::wiki).map(|it| it.first(30_000, 200)) else { return };
    let wiki = Filtered::new(corpus).unwrap();
    let most = 1.5 * wiki.unfiltered().unwrap().recomputed;
    for (field, share) in
        Filtered::FIELDS.into_iter().flat_map(|it| [(it, 0.0004), (it, 0.02), (it, 0.7)])
    {
        let measured = wiki.measure(field, share).unwrap();
        assert!(
            measured.recall >= 0.935 && measured.recomputed <= most,
            "{field} {share}: {measured:?}"
        );
    }
}
