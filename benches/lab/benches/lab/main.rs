//! `cargo bench --bench lab -- EXPERIMENT DATA`. Each experiment prints a Markdown table.

mod accelerator;
mod budget;
mod cache;
mod filters;
mod graphs;
mod heap;
mod real_encoder;
mod scale;
mod upkeep;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};

#[derive(Parser)]
struct Arguments {
    experiment: Experiment,
    /// The folder that holds scifact/ and wiki/
    data: PathBuf,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Experiment {
    /// Recall against recomputes for each search strategy
    Strategies,
    /// Hub-preserving pruning against random pruning and a small M
    Pruning,
    /// k-means shards against random shards and a whole build
    Shards,
    /// Bytes and recomputes at several index budgets
    Budget,
    /// Hit rates of the embedding caches
    Cache,
    /// Recall, recomputes and time under filters
    Filters,
    /// Small adds, a change of topic, and heavy replacement or deletion
    Upkeep,
    /// 100,000 against 1,000,000 synthetic passages
    Scale,
    /// Merging across hops and across queries, on a simulated accelerator
    Accelerator,
    /// Real encoder: a search against the bare encoder, and the cost of one add
    Overhead,
    /// Real encoder: float against int8 weights
    Weights,
}

fn main() -> Result<()> {
    let Arguments { experiment, data, .. } = Arguments::parse();
    // Cargo runs a benchmark in its package's folder.
    let data = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../..").join(data);
    match experiment {
        Experiment::Strategies => graphs::strategies(&data),
        Experiment::Pruning => graphs::pruning(&data),
        Experiment::Shards => graphs::shards(&data),
        Experiment::Budget => budget::run(&data),
        Experiment::Cache => cache::run(&data),
        Experiment::Filters => filters::run(&data),
        Experiment::Upkeep => upkeep::run(&data),
        Experiment::Scale => scale::run(&data),
        Experiment::Accelerator => accelerator::run(&data),
        Experiment::Overhead => real_encoder::overhead(&data),
        Experiment::Weights => real_encoder::weights(&data),
    }
}

fn heading(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}
