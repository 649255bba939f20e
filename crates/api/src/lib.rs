//! The Featherdex gRPC API: generated types, a client, and metadata as JSON.

mod json;

use std::time::Duration;

use tonic::transport::{Channel, Endpoint};

pub use json::{Fields, ValueError, fields_from_json, fields_to_json};

/// The package `featherdex.v1`.
pub mod v1 {
    tonic::include_proto!("featherdex.v1");
}

/// For gRPC reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// Where a server listens unless told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7433";

pub type Client = v1::search_service_client::SearchServiceClient<Channel>;

/// Connects to a URL such as `http://127.0.0.1:7433`. The client takes replies of any size.
pub async fn connect(url: &str) -> Result<Client, tonic::transport::Error> {
    let endpoint = Endpoint::from_shared(url.to_owned())?.connect_timeout(Duration::from_secs(10));
    Ok(Client::new(endpoint.connect().await?).max_decoding_message_size(usize::MAX))
}
