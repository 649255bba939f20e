//! The built binary with the real model, driven over gRPC and through its own command line.
#![allow(clippy::unwrap_used)]

mod access;
mod api;
mod command_line;
mod crashes;
mod files;
mod formats;
mod kill_rounds;
mod limits;
mod models;
mod operations;
mod process;
mod real_data;
mod retrieval;
mod rust_client;
mod samples;
mod server;
mod start_up;
mod texts;
mod workers;
