//! The Featherdex gRPC API: generated types, a client, and metadata as JSON.

mod codes;
mod connect;
mod json;

pub use codes::code_name;
pub use connect::{Bearer, Client, ConnectError, ConnectOptions, KeyedChannel, connect};
pub use json::{Fields, ValueError, fields_from_json, fields_to_json};

/// The package `featherdex.v1`.
pub mod v1 {
    tonic::include_proto!("featherdex.v1");
}

/// For gRPC reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// Where a server listens unless told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7433";
