//! Object storage for the store: S3, GCS, Azure or a shared folder, behind a cache on the local disk.
//!
//! Every call blocks; none belongs on an async runtime's threads.

mod cache;
mod client;
mod connect;
mod extents;
mod inputs;
mod staged;
mod storage;

pub use connect::BucketError;
pub use inputs::Input;
pub use storage::Bucket;
