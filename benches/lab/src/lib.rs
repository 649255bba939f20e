//! Runs the real engine on a data set's stored vectors, so that an experiment
//! takes seconds and not the encoder's minutes. Counts and bytes are the same
//! as with the encoder; times are not.

mod data;
mod filtered;
mod rig;

pub use data::{Corpus, Entry, Truth};
pub use filtered::Filtered;
pub use rig::{COLLECTION, Measured, Rig, VectorOf, look_up, table_of};
