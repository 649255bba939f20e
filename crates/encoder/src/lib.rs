//! Turns text into unit vectors on a pool of ONNX Runtime workers.
//!
//! Every search and every write puts its texts into one queue. All calls block;
//! none belongs on an async runtime's threads.

mod cancel;
mod download;
mod encoder;
mod error;
mod model;
mod onnx;
mod pool;
mod queue;
mod runtime;
mod split;
mod tokens;

pub use cancel::{Cancel, CancelGuard};
pub use encoder::{Encoder, EncoderSettings, ModelInfo};
pub use error::{EmbedError, LoadError};
pub use model::Weights;
pub use pool::{Backend, Embedding, Priority, Role, Ticket};
pub use split::Splitter;
