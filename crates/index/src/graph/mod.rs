//! The proximity graph. It is built on decoded codes, so it never needs an embedding.

mod build;
mod full;
mod link;
mod order;
mod packed;
mod points;
mod shard;
#[cfg(test)]
mod tests;

pub use build::{BuiltGraph, GraphPlan, Pruning, build_graph};
pub use order::locality_order;
pub use packed::Graph;
pub use shard::Sharding;
