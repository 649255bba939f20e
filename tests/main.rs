//! The built binary with the real model, driven over gRPC and through its own command line.
#![allow(clippy::unwrap_used)]

mod api;
mod command_line;
mod crashes;
mod models;
mod process;
mod real_data;
mod server;
mod start_up;
mod texts;
mod workers;
