//! Generates the gRPC code with protox, so that no protoc is needed.

use std::error::Error;
use std::path::PathBuf;

use prost::Message;

const PRINTED_AS_JSON: [&str; 10] = [
    "CollectionStats",
    "DiskUsage",
    "GetServerResponse",
    "ModelStatus",
    "Progress",
    "QueueStats",
    "ReindexProgress",
    "SearchStats",
    "SearchTimes",
    "WorkerStatus",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=../../proto");
    let files = ["featherdex/v1/core.proto", "featherdex/v1/worker.proto"];
    let descriptors = protox::compile(files, ["../../proto"])?;
    let out_dir = PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out_dir.join("descriptors.bin"), descriptors.encode_to_vec())?;
    let mut builder = tonic_prost_build::configure().btree_map(".");
    for stats in PRINTED_AS_JSON {
        builder = builder
            .type_attribute(format!(".featherdex.v1.{stats}"), "#[derive(serde::Serialize)]");
    }
    builder.compile_fds(descriptors)?;
    Ok(())
}
