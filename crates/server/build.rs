//! Lists the console's files for embedding.

use std::error::Error;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=console");
    let mut rows = Vec::new();
    for entry in std::fs::read_dir("console")? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if !name.starts_with('.') {
            let path = format!(r#"concat!(env!("CARGO_MANIFEST_DIR"), "/console/", {name:?})"#);
            rows.push(format!("({name:?}, include_bytes!({path}))"));
        }
    }
    rows.sort();
    let out_dir = PathBuf::from(std::env::var("OUT_DIR")?);
    Ok(std::fs::write(out_dir.join("console.rs"), format!("&[{}]", rows.join(", ")))?)
}
