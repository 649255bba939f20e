//! The Featherdex gRPC API: generated types, a client, and metadata as JSON.
//!
//! [`connect`] or [`ConnectOptions`] gives a [`Client`], which has a method for each RPC and is
//! cheap to clone. The messages are in [`v1`]. A call fails with a [`tonic::Status`], whose code
//! is the kind of error. The client never retries.
//!
//! ```no_run
#![doc = include_str!("../examples/quickstart.rs")]
//! ```

mod builders;
mod codes;
mod connect;
mod json;

pub use codes::code_name;
pub use connect::{Bearer, Client, ConnectError, ConnectOptions, KeyedChannel, connect};
pub use json::{Fields, ValueError, fields_from_json, fields_to_json};
/// The version that the client is made with.
pub use tonic;

/// The package `featherdex.v1`.
pub mod v1 {
    tonic::include_proto!("featherdex.v1");
}

/// For gRPC reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// Where a server listens unless told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7433";
