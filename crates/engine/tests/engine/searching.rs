//! Sizes, duplicates, deletes, caches and cancelling.

use std::time::Duration;

use featherdex_engine::*;

use crate::support::*;

#[test]
fn every_small_size_works_buffered_and_indexed() {
    let fixture = Fixture::new();
    assert_eq!(fixture.compact().segments, 0);
    let mut held = 0;
    for size in [1, 2, 3, 100, 255, 256, 257] {
        fixture.add((held..size).map(numbered));
        held = size;
        for _ in 0..2 {
            assert_eq!(fixture.self_recall((0..size).map(numbered)), 1.0, "at {size}");
            assert_eq!(fixture.search("anything", 1000).len(), size);
            fixture.compact();
        }
    }
    fixture.delete(10..257);
    assert!(fixture.compact().disk_usage.index() < 2000);
    assert_eq!(fixture.self_recall((0..10).map(numbered)), 1.0);
    fixture.delete(0..10);
    assert_eq!((fixture.compact().segments, fixture.files().len()), (0, 1));
    assert!(fixture.search("anything", 5).is_empty());
}

#[test]
fn scores_are_the_same_buffered_and_indexed() {
    let fixture = Fixture::new();
    fixture.add(
        (0..50).map(|n| document(n, format!("{}\n{}\né {}", text(n), text(n + 50), text(n + 100)))),
    );
    let buffered = fixture.search(&text(60), 150);
    fixture.compact();
    assert_eq!(fixture.search(&text(60), 150), buffered);
    for hit in buffered {
        let whole = &fixture.engine.get(NAME, &[hit.id]).unwrap()[0].text;
        assert!(whole[hit.start_byte as usize..].starts_with(&hit.text));
    }
}

#[test]
fn copies_all_return_for_one_recompute_and_hide_nothing() {
    let fixture = Fixture::new();
    fixture.add((0..500).map(|n| document(format!("copy {n}"), "the very same words")));
    fixture.add((0..1000).map(numbered));
    fixture.compact();
    for ef in [None, Some(500)] {
        let result = fixture.run(&SearchRequest { ef, ..query("the very same words", 500) });
        assert_eq!(result.hits.iter().filter(|hit| hit.id.starts_with("copy")).count(), 500);
        assert!(result.stats.recomputed < 5, "{:?}", result.stats);
    }
    assert_eq!(fixture.self_recall((0..1000).map(numbered)), 1.0);
}

#[test]
fn deleting_the_nearest_still_gives_k_live_hits() {
    let fixture = Fixture::new();
    fixture.add((0..3000).map(numbered));
    fixture.compact();
    let nearest: Vec<usize> =
        fixture.search(&text(7), 500).iter().map(|hit| hit.id.parse().unwrap()).collect();
    let others: Vec<usize> = (0..3000).filter(|number| !nearest.contains(number)).collect();
    for (deleted, live) in [(&nearest[..], &others[..]), (&others[50..], &others[..50])] {
        fixture.delete(deleted.iter().copied());
        for (strategy, ef) in [
            (SearchStrategy::Adaptive, None),
            (SearchStrategy::Adaptive, Some(40)),
            (SearchStrategy::TwoLevel, None),
        ] {
            let hits = fixture.run(&SearchRequest { strategy, ef, ..query(&text(7), 20) }).hits;
            assert_eq!(
                hits.iter().filter(|hit| live.contains(&hit.id.parse().unwrap())).count(),
                20
            );
        }
    }
}

#[test]
fn more_segments_cost_no_more_recomputes() {
    let fixture = Fixture::new();
    for numbers in [0..6000, 6000..8500, 8500..8800] {
        fixture.add(numbers.map(numbered));
        fixture.settle();
    }
    let cost = || {
        (0..100).map(|n| fixture.run(&query(&text(20_000 + n), 3)).stats.recomputed).sum::<usize>()
    };
    assert_eq!(fixture.stats().segments, 3);
    for strategy in [SearchStrategy::TwoLevel, SearchStrategy::BestFirst] {
        let finds = |n: &usize| {
            fixture.run(&SearchRequest { strategy, ..query(&text(*n), 1) }).hits[0].id
                == n.to_string()
        };
        assert!((0..8800).step_by(220).filter(finds).count() >= 37, "{strategy:?} skips segments");
    }
    let (apart, embedded) = (cost(), fixture.stats().write_embeddings);
    let merged = fixture.compact();
    assert_eq!((merged.segments, merged.write_embeddings, embedded), (1, 8800, 8800));
    assert!(apart * 10 <= cost() * 11, "{apart} against {}", cost());
}

#[test]
fn the_memory_cache_answers_repeats_unless_skipped() {
    let fixture = Fixture::with(
        EngineSettings { embedding_cache_bytes: 1 << 20, ..manual() },
        CollectionConfig::default(),
    );
    fixture.add((0..500).map(numbered));
    fixture.compact();
    let request = query(&text(1), 5);
    let [first, again] = [(); 2].map(|()| fixture.run(&request));
    assert_eq!((first.stats.cache_hits, again.stats.recomputed), (0, 0));
    assert_eq!((again.stats.cache_hits, &again.hits), (first.stats.recomputed, &first.hits));
    let before = fixture.calls();
    let skipped = fixture.run(&SearchRequest { skip_cache: true, ..request }).stats;
    assert_eq!(
        (skipped.recomputed, fixture.calls() - before),
        (first.stats.recomputed, skipped.recomputed + 1)
    );
}

#[test]
fn the_hub_cache_keeps_its_budget_and_changes_no_answer() {
    let fixture =
        Fixture::with(manual(), CollectionConfig { hub_cache_bytes: 60_000, ..Default::default() });
    fixture.add((0..1000).map(numbered));
    let stats = fixture.compact();
    assert!((59_000..=60_000).contains(&stats.disk_usage.hub_cache));
    assert!(stats.disk_usage.index() > 60_000 + 52_000);

    let fixture = fixture.restart();
    let request = SearchRequest { strategy: SearchStrategy::BestFirst, ..query(&text(1), 5) };
    let (cached, plain) =
        (fixture.run(&request), fixture.run(&SearchRequest { skip_cache: true, ..request }));
    assert!(cached.stats.cache_hits > 10 && plain.stats.cache_hits == 0, "{:?}", cached.stats);
    assert_eq!(cached.hits, plain.hits);
    fixture.delete(0..1000);
    assert_eq!(fixture.compact().disk_usage.index(), 0);
}

#[test]
fn cancelled_calls_stop_their_work_and_add_nothing() {
    let fixture = Fixture::new();
    let slow = |number| document(number, format!("!slow {}", text(number)));
    fixture.add((0..300).map(slow));
    fixture.compact();
    let exhaustive = SearchRequest { strategy: SearchStrategy::Exhaustive, ..query("anything", 1) };
    for is_add in [true, false] {
        let (before, (cancel, guard)) = (fixture.calls(), Cancel::new());
        let result = std::thread::scope(|scope| {
            let call = scope.spawn(|| match is_add {
                true => fixture.engine.add(NAME, (300..600).map(slow).collect(), &cancel).map(drop),
                false => fixture.engine.search(NAME, &exhaustive, &cancel).map(drop),
            });
            wait_until("the workers start", || fixture.calls() > before + 4);
            drop(guard);
            call.join().unwrap()
        });
        assert!(result.unwrap_err().to_string().contains("cancelled"));
        let on_return = fixture.calls();
        std::thread::sleep(Duration::from_millis(100));
        // Each worker may have been about to begin one.
        assert!(fixture.calls() <= on_return + 2 && on_return < before + 300);
    }
    assert_eq!(fixture.stats().documents, 300);
}
