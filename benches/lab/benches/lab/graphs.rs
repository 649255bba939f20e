//! Ablations of the graph and the strategies, on the index crate alone. Wiki, k = 3.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use featherdex_index::*;
use featherdex_lab::{Corpus, Truth};
use rayon::prelude::*;

use crate::heading;
use crate::heap::peak_during;

const QUERIES: usize = 500;
/// What the engine gives the default graph on this corpus.
const GRAPH_BYTES: f32 = 13.4;

struct Coded {
    corpus: Corpus,
    truth: Truth,
    codebook: Codebook,
    code_bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Point {
    recall: f64,
    recomputes: f64,
    rounds: f64,
}

impl Coded {
    fn wiki(data: &Path) -> Result<Self> {
        let mut corpus = Corpus::wiki(data)?.first(usize::MAX, QUERIES);
        let vectors: Vec<&[f32]> = corpus.passages.iter().map(|entry| &*entry.vector).collect();
        let shape = CodebookShape {
            dimension: vectors[0].len(),
            code_bytes: 52,
            max_stored_bytes: usize::MAX,
        };
        let codebook = Codebook::train(&vectors, shape);
        let unordered = codebook.encode(&vectors);
        let codes = Codes::new(&codebook, &unordered);
        let order = locality_order(
            codes,
            &(0..codes.len() as u32).map(|node| node..node + 1).collect::<Vec<_>>(),
        );
        let code_bytes = order.iter().flat_map(|&node| codes.get(node)).copied().collect();
        corpus.passages =
            order.iter().map(|&node| corpus.passages[node as usize].clone()).collect();
        Ok(Self { truth: corpus.truth(), corpus, codebook, code_bytes })
    }

    fn codes(&self) -> Codes<'_> {
        Codes::new(&self.codebook, &self.code_bytes)
    }

    fn plan(&self, bytes_each: f32) -> GraphPlan<'static> {
        GraphPlan::within((bytes_each * self.codes().len() as f32) as usize)
    }

    fn build(&self, plan: GraphPlan) -> Result<BuiltGraph> {
        build_graph(self.codes(), plan).context("the build stopped")
    }

    fn measure(&self, graph: &BuiltGraph, strategy: Strategy) -> Point {
        let nodes = self.codes().len();
        let each = self.corpus.queries.par_iter().enumerate().map(|(at, query)| {
            let graph = Graph::new(&graph.bytes, nodes).ok();
            let parts =
                [Part { codes: self.codes(), graph, is_live: Box::new(|_| true), live: nodes }];
            let exact = |passage: Passage| {
                dot(&query.vector, &self.corpus.passages[passage.node as usize].vector)
            };
            let plan = SearchPlan { k: 3, strategy, max_recomputes: usize::MAX, parallelism: 2 };
            let mut search = Search::new(&parts, &query.vector, [], plan);
            let round = || {
                let wanted = search.wanted();
                wanted.iter().for_each(|&passage| search.resume(exact(passage)));
                (!wanted.is_empty()).then_some(())
            };
            let rounds = std::iter::from_fn(round).count();
            let outcome = search.finish();
            let recall =
                self.truth.recall(at, 3, outcome.found.iter().map(|hit| exact(hit.passage)));
            [recall, outcome.exact_scores as f64, rounds as f64]
        });
        let each: Vec<[f64; 3]> = each.collect();
        let mean =
            |column: usize| each.iter().map(|row| row[column]).sum::<f64>() / each.len() as f64;
        Point { recall: mean(0), recomputes: mean(1), rounds: mean(2) }
    }

    /// The cost at recall 0.90, interpolated while the strategy's knob widens.
    fn at_ninety(&self, graph: &BuiltGraph, strategy: impl Fn(usize) -> Strategy) -> Option<Point> {
        let mut below = Point { recall: 0.0, recomputes: 0.0, rounds: 0.0 };
        for ef in std::iter::successors(Some(8), |ef| Some(ef * 3 / 2)).take_while(|&ef| ef < 5000)
        {
            let point = self.measure(graph, strategy(ef));
            if point.recall >= 0.9 {
                let mix = |a: f64, b: f64| {
                    a + (b - a) * (0.9 - below.recall) / (point.recall - below.recall)
                };
                let (recomputes, rounds) =
                    (mix(below.recomputes, point.recomputes), mix(below.rounds, point.rounds));
                return Some(Point { recall: 0.9, recomputes, rounds });
            }
            below = point;
        }
        None
    }

    /// The recall that the graph allows a walk on codes of this width.
    fn walk_recall(&self, graph: &BuiltGraph, ef: usize) -> f64 {
        self.measure(graph, Strategy::Adaptive { target_recall: 0.999, ef: Some(ef) }).recall
    }
}

pub fn strategies(data: &Path) -> Result<()> {
    let coded = Coded::wiki(data)?;
    let graph = coded.build(coded.plan(GRAPH_BYTES))?;
    heading(&["Strategy", "Recall", "Recomputes", "Rounds"]);
    let row = |name: &str, point: Option<Point>| match point {
        Some(Point { recall, recomputes, rounds }) => {
            println!("| {name} | {recall:.3} | {recomputes:.1} | {rounds:.0} |")
        }
        None => println!("| {name} | under 0.9 | | |"),
    };
    row("Best-first", coded.at_ninety(&graph, |ef| Strategy::BestFirst { ef, batch_size: 1 }));
    for (alpha, batch_size) in [(0.3, 1), (0.1, 1), (0.1, 64)] {
        let point = coded.at_ninety(&graph, |ef| Strategy::TwoLevel { ef, alpha, batch_size });
        row(&format!("Two-level, α {alpha}, batch {batch_size}"), point);
    }
    row(
        "Adaptive, target 0.90",
        Some(coded.measure(&graph, Strategy::Adaptive { target_recall: 0.9, ef: None })),
    );
    row("Codes only", Some(coded.measure(&graph, Strategy::CodesOnly { ef: None })));
    Ok(())
}

pub fn pruning(data: &Path) -> Result<()> {
    let coded = Coded::wiki(data)?;
    heading(&[
        "Graph",
        "Bytes a passage",
        "Mean degree",
        "Best-first recomputes for 0.90",
        "Walk recall, ef 512",
    ]);
    for (name, pruning, bytes_each) in [
        ("Unpruned", Pruning::HubPreserving, 64.0),
        ("Hub-preserving", Pruning::HubPreserving, GRAPH_BYTES),
        ("Small M", Pruning::SmallDegree, GRAPH_BYTES),
        ("Random", Pruning::Random, GRAPH_BYTES),
    ] {
        let graph = coded.build(GraphPlan { pruning, ..coded.plan(bytes_each) })?;
        let nodes = coded.codes().len();
        let (bytes, degree) = (
            graph.bytes.len() as f64 / nodes as f64,
            Graph::new(&graph.bytes, nodes)?.mean_degree(),
        );
        let cost = coded.at_ninety(&graph, |ef| Strategy::BestFirst { ef, batch_size: 1 });
        let cost = cost.map_or("never".to_owned(), |point| format!("{:.0}", point.recomputes));
        println!(
            "| {name} | {bytes:.1} | {degree:.1} | {cost} | {:.3} |",
            coded.walk_recall(&graph, 512)
        );
    }
    Ok(())
}

pub fn shards(data: &Path) -> Result<()> {
    let coded = Coded::wiki(data)?;
    heading(&["Build", "Shards", "Peak heap", "Time", "Walk recall, ef 512", "ef 2,048"]);
    for (name, sharding, memory_bytes) in [
        ("Whole", Sharding::KMeans, usize::MAX),
        ("k-means shards", Sharding::KMeans, 24_000_000),
        ("Random shards", Sharding::Random, 24_000_000),
    ] {
        let start = Instant::now();
        let (graph, peak) = peak_during(|| {
            coded.build(GraphPlan { sharding, memory_bytes, ..coded.plan(GRAPH_BYTES) })
        });
        let (graph, seconds) = (graph?, start.elapsed().as_secs_f64());
        let (narrow, wide) = (coded.walk_recall(&graph, 512), coded.walk_recall(&graph, 2048));
        println!(
            "| {name} | {} | {peak:.0} MB | {seconds:.1} s | {narrow:.3} | {wide:.3} |",
            graph.shards
        );
    }
    Ok(())
}
