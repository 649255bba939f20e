//! Synthetic vectors and indexes for this crate's tests.

use crate::*;

pub const DIMENSION: usize = 96;

/// Unit vectors around 40 topics, with variance falling from axis to axis.
pub fn vectors(seed: u64, count: usize, dimension: usize) -> Vec<Vec<f32>> {
    let point = |random: &mut Random| -> Vec<f32> {
        (0..dimension).map(|axis| random.normal() / (axis as f32 + 8.0).sqrt()).collect()
    };
    let mut random = Random::new(0);
    let topics: Vec<_> = (0..40).map(|_| point(&mut random)).collect();
    let mut random = Random::new(seed);
    (0..count)
        .map(|_| {
            let mut vector = point(&mut random);
            Kernel::best().add_scaled(&mut vector, 1.0, &topics[random.below(topics.len())]);
            let length = dot(&vector, &vector).sqrt();
            vector.iter().map(|value| value / length).collect()
        })
        .collect()
}

pub fn slices(vectors: &[Vec<f32>]) -> Vec<&[f32]> {
    vectors.iter().map(Vec::as_slice).collect()
}

pub fn train(vectors: &[Vec<f32>], dimension: usize, code_bytes: usize) -> Codebook {
    let shape = CodebookShape { dimension, code_bytes, max_stored_bytes: usize::MAX };
    Codebook::train(&slices(vectors), shape)
}

/// Vectors in locality order, with their codes and graph.
pub struct Indexed {
    pub vectors: Vec<Vec<f32>>,
    pub codebook: Codebook,
    pub code_bytes: Vec<u8>,
    pub graph: Vec<u8>,
}

impl Indexed {
    pub fn new(vectors: Vec<Vec<f32>>) -> Self {
        let codebook = train(&vectors, DIMENSION, 22);
        let unordered = codebook.encode(&slices(&vectors));
        let codes = Codes::new(&codebook, &unordered);
        let groups: Vec<_> = (0..vectors.len() as u32).map(|node| node..node + 1).collect();
        let order = locality_order(codes, &groups);
        let code_bytes: Vec<u8> = order.iter().flat_map(|&node| codes.get(node)).copied().collect();
        let vectors: Vec<_> = order.iter().map(|&node| vectors[node as usize].clone()).collect();
        let plan = GraphPlan::within(vectors.len() * 13);
        let graph = build_graph(Codes::new(&codebook, &code_bytes), plan).unwrap().bytes;
        Self { vectors, codebook, code_bytes, graph }
    }

    pub fn codes(&self) -> Codes<'_> {
        Codes::new(&self.codebook, &self.code_bytes)
    }

    pub fn search(
        &self,
        query: &[f32],
        plan: SearchPlan,
        is_live: &dyn Fn(u32) -> bool,
    ) -> Outcome {
        let parts = [Part {
            codes: self.codes(),
            graph: Graph::new(&self.graph, self.vectors.len()).ok(),
            is_live: Box::new(is_live),
            live: (0..self.vectors.len() as u32).filter(|&node| is_live(node)).count(),
        }];
        Search::new(&parts, query, [], plan).run(|passage| {
            assert!(is_live(passage.node), "a deleted passage was recomputed");
            dot(query, &self.vectors[passage.node as usize])
        })
    }

    /// Mean recall and mean exact scores over 100 queries.
    pub fn measure(&self, plan: SearchPlan, is_live: &dyn Fn(u32) -> bool) -> (f32, f32) {
        let (mut recall, mut cost) = (0.0, 0.0);
        for query in vectors(999, 100, DIMENSION) {
            let exact = |node: u32| dot(&query, &self.vectors[node as usize]);
            let live = (0..self.vectors.len() as u32).filter(|&node| is_live(node));
            let mut scores: Vec<f32> = live.map(exact).collect();
            scores.sort_by(|a, b| b.total_cmp(a));
            let outcome = self.search(&query, plan, is_live);
            assert_eq!(outcome.found.len(), plan.k.min(scores.len()));
            let kth = scores[outcome.found.len() - 1];
            let right = outcome.found.iter().filter(|hit| exact(hit.passage.node) >= kth).count();
            recall += right as f32 / outcome.found.len() as f32 / 100.0;
            cost += outcome.exact_scores as f32 / 100.0;
        }
        (recall, cost)
    }
}

pub fn plan(k: usize, strategy: Strategy) -> SearchPlan {
    SearchPlan { k, strategy, max_recomputes: usize::MAX, parallelism: 2 }
}

/// An adaptive search that must walk the graph.
pub fn walking(k: usize, ef: usize) -> SearchPlan {
    plan(k, Strategy::Adaptive { target_recall: 0.99, ef: Some(ef) })
}

pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
