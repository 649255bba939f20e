use std::sync::LazyLock;

use super::*;
use crate::dot;
use crate::testing::{DIMENSION, Indexed, plan, vectors, walking};

static INDEXED: LazyLock<Indexed> = LazyLock::new(|| Indexed::new(vectors(1, 4000, DIMENSION)));

const STRATEGIES: [Strategy; 6] = [
    Strategy::Adaptive { target_recall: 0.95, ef: None },
    Strategy::Adaptive { target_recall: 0.95, ef: Some(64) },
    Strategy::TwoLevel { ef: 64, alpha: 0.2, batch_size: 8 },
    Strategy::BestFirst { ef: 64, batch_size: 1 },
    Strategy::CodesOnly { ef: None },
    Strategy::Exhaustive,
];

#[test]
fn the_target_is_met_and_costs_more_as_it_rises() {
    for k in [1, 3, 10] {
        let mut last_cost = 0.0;
        for target_recall in [0.8, 0.9, 0.99, 1.0] {
            let plan = plan(k, Strategy::Adaptive { target_recall, ef: None });
            let (recall, cost) = INDEXED.measure(plan, &|_| true);
            assert!(recall >= target_recall - 0.015, "{recall} for {target_recall} at k {k}");
            assert!(cost > last_cost && cost < 200.0, "{cost} after {last_cost}");
            last_cost = cost;
        }
    }
}

#[test]
fn strategies_trade_recomputes_as_the_paper_says() {
    let [adaptive, _, two_level, best_first, codes_only, exhaustive] =
        STRATEGIES.map(|strategy| INDEXED.measure(plan(3, strategy), &|_| true));
    assert!(exhaustive.0 > 0.999 && exhaustive.1.round() == 4000.0);
    assert!(best_first.0 > 0.85 && two_level.0 > 0.85, "{best_first:?} {two_level:?}");
    assert!(adaptive.1 < two_level.1 && two_level.1 < best_first.1 / 1.4);
    assert!(codes_only.1 == 0.0 && (0.5..adaptive.0).contains(&codes_only.0));
}

#[test]
fn deleted_nodes_route_but_k_live_hits_return() {
    for strategy in STRATEGIES {
        for keep_every in [2, 200, 1000] {
            let (recall, _) = INDEXED.measure(plan(10, strategy), &|node| node % keep_every == 0);
            assert!(recall > 0.7, "{strategy:?} keeping one in {keep_every}: {recall}");
        }
    }
}

#[test]
fn a_capped_search_says_so_and_still_fills_k() {
    let query = &vectors(7, 1, DIMENSION)[0];
    for strategy in STRATEGIES.into_iter().filter(|s| !matches!(s, Strategy::CodesOnly { .. })) {
        for max_recomputes in [0, 4] {
            let outcome =
                INDEXED
                    .search(query, SearchPlan { max_recomputes, ..plan(10, strategy) }, &|_| true);
            assert!(outcome.capped && outcome.exact_scores == max_recomputes, "{strategy:?}");
            assert_eq!(outcome.found.len(), 10, "{strategy:?} at {max_recomputes}");
            assert_eq!(outcome.found.iter().filter(|hit| !hit.estimated).count(), max_recomputes);
        }
        assert!(!INDEXED.search(query, plan(10, strategy), &|_| true).capped);
    }
}

#[test]
fn batching_across_hops_needs_fewer_rounds() {
    let query = &vectors(7, 1, DIMENSION)[0];
    let graph = Graph::new(&INDEXED.graph, 4000).ok();
    let parts = [Part { codes: INDEXED.codes(), graph, is_live: Box::new(|_| true), live: 4000 }];
    let rounds = |batch_size| {
        let strategy = Strategy::TwoLevel { ef: 64, alpha: 0.3, batch_size };
        let mut search = Search::new(&parts, query, [], plan(3, strategy));
        let round = || {
            let wanted = search.wanted();
            wanted
                .iter()
                .for_each(|p| search.resume(dot(query, &INDEXED.vectors[p.node as usize])));
            (!wanted.is_empty()).then_some(())
        };
        std::iter::from_fn(round).count()
    };
    assert!(rounds(32) * 2 < rounds(1), "{} against {}", rounds(32), rounds(1));
}

#[test]
fn copies_all_return_and_do_not_hide_the_rest() {
    let mut all = vectors(1, 1000, DIMENSION);
    let copied = vectors(2, 1, DIMENSION).remove(0);
    all.extend(vec![copied.clone(); 500]);
    let indexed = Indexed::new(all);
    let found = indexed.search(&copied, walking(500, 500), &|_| true).found;
    assert_eq!(found.iter().filter(|hit| hit.score > 0.9999).count(), 500);
    assert!(indexed.measure(walking(3, 100), &|_| true).0 > 0.95);
}

#[test]
fn known_scores_compete_and_save_recomputes() {
    let query = &vectors(7, 1, DIMENSION)[0];
    let parts =
        [Part { codes: INDEXED.codes(), graph: None, is_live: Box::new(|_| true), live: 4000 }];
    let known = (0..3).map(|node| (Passage { part: 1, node }, 0.99));
    let outcome = Search::new(&parts, query, known, plan(3, STRATEGIES[0])).run(|_| 0.0);
    assert!(outcome.found.iter().all(|hit| hit.passage.part == 1));
    assert_eq!((outcome.found.len(), outcome.exact_scores), (3, 0));
}
