//! Codes, graph and search. Nothing here does I/O or computes an embedding.
//!
//! Vectors are unit length throughout, and a score is their dot product.
//! Parallel work runs on the rayon pool of the caller.

mod code;
mod cursor;
mod error;
mod graph;
mod kernel;
mod random;
mod ranking;
mod search;
#[cfg(test)]
mod testing;

pub use code::{Codebook, CodebookShape, Codes, MIN_CODE_BYTES, Scorer};
pub use error::Malformed;
pub use graph::{BuiltGraph, Graph, GraphPlan, Pruning, Sharding, build_graph, locality_order};
pub use kernel::{Kernel, dot};
pub use random::{Random, spread};
pub use search::{Found, Outcome, Part, Passage, Search, SearchPlan, Strategy};
