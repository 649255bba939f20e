//! The first byte picks which of a sound codebook, codes and graph the rest replaces.
#![no_main]

use std::sync::LazyLock;

use featherdex_fuzz::seed;
use featherdex_index::*;

const DIMENSION: usize = 24;
const NODES: usize = 70;

static SOUND: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    let mut random = Random::new(1);
    let values: Vec<f32> =
        (0..NODES * DIMENSION).map(|_| (random.fraction() - 0.5) * 0.7).collect();
    let vectors: Vec<&[f32]> = values.chunks(DIMENSION).collect();
    let shape =
        CodebookShape { dimension: DIMENSION, code_bytes: MIN_CODE_BYTES, max_stored_bytes: 300 };
    let codebook = Codebook::train(&vectors, shape);
    let codes = codebook.encode(&vectors);
    let graph = build_graph(Codes::new(&codebook, &codes), GraphPlan::within(NODES * 16));
    [codebook.to_bytes(), codes, graph.expect("nothing stops it").bytes]
});

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    SOUND.iter().zip(0u8..).map(|(part, which)| [&[which][..], part].concat())
}

libfuzzer_sys::fuzz_target!(init: seed("index", seeds()), |bytes: &[u8]| {
    let Some((&which, bytes)) = bytes.split_first() else { return };
    let [codebook, codes, graph] = [0, 1, 2].map(|at| if at == which % 3 { bytes } else { &SOUND[usize::from(at)][..] });
    // The same checks as the engine makes on opening a segment.
    let (Ok(codebook), Ok(graph)) = (Codebook::from_bytes(codebook), Graph::new(graph, NODES)) else { return };
    if codebook.dimension() != DIMENSION || codes.len() != NODES * codebook.code_bytes() {
        return;
    }
    let (codes, query) = (Codes::new(&codebook, codes), [0.2; DIMENSION]);
    let parts = [Part { codes, graph: Some(graph), is_live: Box::new(|_| true), live: NODES }];
    for strategy in [
        Strategy::Adaptive { target_recall: 0.95, ef: Some(8) },
        Strategy::TwoLevel { ef: 8, alpha: 0.3, batch_size: 2 },
    ] {
        let plan = SearchPlan { k: 3, strategy, max_recomputes: usize::MAX, parallelism: 2 };
        let outcome = Search::new(&parts, &query, [], plan).run(|passage| passage.node as f32 / 100.0);
        assert!(outcome.found.iter().all(|found| (found.passage.node as usize) < NODES));
    }
    _ = (graph.hubs(5, |_| true), codes.error(), codebook.encode(&[&query]));
});
