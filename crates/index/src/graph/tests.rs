use std::collections::BTreeSet;

use proptest::prelude::*;

use super::packed::{MAX_DEGREE, pack};
use super::*;
use crate::Random;
use crate::testing::{DIMENSION, Indexed, seeded, vectors, walking};

fn reached_from_zero(graph: Graph) -> usize {
    let (mut reached, mut stack) = (BTreeSet::from([0]), vec![0]);
    while let Some(node) = stack.pop() {
        stack.extend(graph.neighbours(node).into_iter().filter(|&next| reached.insert(next)));
    }
    reached.len()
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn packed_lists_read_back(log_nodes in 0u32..17, extra in 0usize..3, seed: u64) {
        let nodes = (1 << log_nodes) + extra;
        let mut random = Random::new(seed);
        let list = |node: usize| -> Vec<u32> {
            let degree = if node.is_multiple_of(97) || node + 1 == nodes { MAX_DEGREE } else { random.below(3) };
            let others: BTreeSet<_> = (0..degree).map(|_| random.below(nodes) as u32).collect();
            others.into_iter().filter(|&other| other as usize != node).collect()
        };
        let lists: Vec<_> = (0..nodes).map(list).collect();
        let bytes = pack(lists.iter().map(Vec::as_slice));
        let graph = Graph::new(&bytes, nodes).unwrap();
        for (list, node) in lists.iter().zip(0..) {
            let mut read = graph.neighbours(node);
            read.sort_unstable();
            prop_assert_eq!(&read, list);
        }
    }

    #[test]
    fn damaged_lists_stay_in_range(noise in prop::collection::vec(any::<u8>(), 200..600)) {
        let mut bytes = noise;
        bytes[..4].copy_from_slice(&100u32.to_le_bytes());
        bytes[12..20].fill(0);
        let graph = Graph::new(&bytes, 100).unwrap();
        prop_assert!((0..100).flat_map(|node| graph.neighbours(node)).all(|next| next < 100));
    }

    #[test]
    fn graphs_fit_their_budget_and_reach_every_node(
        count in 1usize..300, copies in 0usize..100, bytes_each in 0usize..30,
    ) {
        let mut all = vectors(count as u64, count, DIMENSION);
        all.extend(vec![all[0].clone(); copies]);
        let indexed = Indexed::new(all);
        let nodes = count + copies;
        let built = build_graph(indexed.codes(), GraphPlan::within(nodes * bytes_each)).unwrap();
        prop_assert!(built.bytes.len() <= nodes * bytes_each);
        if built.bytes.is_empty() {
            prop_assert!(bytes_each < 8 || nodes < 10);
        } else {
            prop_assert_eq!(reached_from_zero(Graph::new(&built.bytes, nodes).unwrap()), nodes);
        }
    }
}

#[test]
fn sharded_and_extended_builds_match_a_whole_one() {
    let mut indexed = Indexed::new(vectors(1, 6000, DIMENSION));
    let recall = |indexed: &Indexed| indexed.measure(walking(10, 100), &|_| true).0;
    let whole = recall(&indexed);
    assert!(whole > 0.9, "{whole}");

    let earlier = indexed.graph.clone();
    let earlier = Graph::new(&earlier, 6000).unwrap();
    let known = |node: u32| {
        let old = |node: &u32| !node.is_multiple_of(4);
        old(&node).then(|| earlier.neighbours(node).into_iter().filter(old).collect())
    };
    let budget = GraphPlan::within(6000 * 13);
    for (plan, sharded) in [
        (GraphPlan { memory_bytes: 1, ..budget }, true),
        (GraphPlan { known: &known, ..budget }, false),
    ] {
        let built = build_graph(indexed.codes(), plan).unwrap();
        assert_eq!(built.shards > 1, sharded);
        indexed.graph = built.bytes;
        assert!(recall(&indexed) > whole - 0.02, "{} against {whole}", recall(&indexed));
    }
}

#[test]
fn hubs_keep_more_edges_than_a_small_limit_allows() {
    let indexed = Indexed::new(vectors(1, 3000, DIMENSION));
    let least_hub_degree = |pruning| {
        let plan = GraphPlan { pruning, ..GraphPlan::within(3000 * 8) };
        let bytes = build_graph(indexed.codes(), plan).unwrap().bytes;
        Graph::new(&bytes, 3000).unwrap().hubs(60, |_| true).last().unwrap().1
    };
    let (kept, limited) =
        (least_hub_degree(Pruning::HubPreserving), least_hub_degree(Pruning::SmallDegree));
    assert!(kept > limited + 2, "{kept} against {limited}");
}

#[test]
fn a_stopped_build_gives_up() {
    let indexed = Indexed::new(vectors(1, 100, DIMENSION));
    let plan = GraphPlan { stopped: &|| true, ..GraphPlan::within(10_000) };
    assert!(build_graph(indexed.codes(), plan).is_none());
}
