//! Short codes: a vector's offset from the mean, rotated and trellis-coded.

mod codebook;
mod factors;
mod rotation;
mod scorer;
#[cfg(test)]
mod tests;
mod train;
mod trellis;

pub use codebook::{Codebook, Codes, MIN_CODE_BYTES};
pub use scorer::Scorer;
pub use train::CodebookShape;
