//! Turns text into unit vectors on a pool of workers.
//!
//! [`Models`] loads a model by name and gives its [`Encoder`]. Every search and
//! every write, of every model, puts its texts into one [`Pool`], which hands
//! them to [`Device`]s in batches. All calls block; none belongs on an async
//! runtime's threads.

mod cancel;
mod download;
mod encoder;
mod error;
mod model;
mod models;
mod onnx;
mod pool;
mod settings;
pub mod stand_in;

pub use cancel::{Cancel, CancelGuard};
pub use encoder::{Caller, Encoder};
pub use error::{EmbedError, LoadError};
pub use model::{BUILTIN_MODEL, Model, ModelInfo, Splitter, Weights};
pub use models::{ModelLoader, ModelStatus, Models};
pub use onnx::{RuntimeInfo, runtime_info, sample_text};
pub use pool::{
    BatchShape, Device, DeviceId, DeviceStatus, Embedding, Input, Offer, Pool, PoolSettings,
    PoolStatus, Priority, Role, RunError, Ticket,
};
pub use settings::{DeviceName, EncoderSettings, ModelSettings, Pooling, WeightsChoice};
