//! The gRPC server: a thin layer over the engine.

mod convert;
mod deadline;
mod serve;
mod service;
mod settings;
mod status;

pub use serve::{ServeError, serve};
pub use settings::{Settings, SettingsError};
