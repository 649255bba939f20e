//! Workers on other machines, as devices of the pool.

mod discovery;
mod worker;

pub use discovery::{WorkerUrl, Workers};
