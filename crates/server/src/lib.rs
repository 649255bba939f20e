//! The server and the remote worker: thin layers over the engine and the encoder.

mod access;
mod calls;
mod convert;
mod deadline;
mod doctor;
mod files;
mod host;
mod http;
mod metrics;
mod place;
mod remote;
mod serve;
mod service;
mod settings;
mod status;
mod streams;
mod worker;

pub use doctor::doctor;
pub use host::ServeError;
pub use place::Offline;
pub use serve::serve;
pub use settings::{LogFormat, Settings, SettingsError};
pub use worker::work;
