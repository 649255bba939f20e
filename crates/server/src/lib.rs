//! The gRPC server and the remote worker: thin layers over the engine and the encoder.

mod calls;
mod convert;
mod deadline;
mod doctor;
mod host;
mod remote;
mod serve;
mod service;
mod settings;
mod status;
mod worker;

pub use doctor::doctor;
pub use host::ServeError;
pub use serve::serve;
pub use settings::{Settings, SettingsError};
pub use worker::work;
