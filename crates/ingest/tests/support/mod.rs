use std::ops::ControlFlow;

use featherdex_ingest::*;
use serde_json::{Value, json};

pub fn rows(name: &str, bytes: impl AsRef<[u8]>) -> Vec<Value> {
    rows_with(name, bytes, &Options::default())
}

/// Each row as `[id, text, metadata]` without where it came from, or as its line and problem.
pub fn rows_with(name: &str, bytes: impl AsRef<[u8]>, options: &Options) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    let (source, mut rows) = (find_sources(&[path], None).files.remove(0), Vec::new());
    _ = read(&source, options, |item| {
        rows.push(match item.document {
            Ok(Document { id, text, mut metadata }) => {
                if metadata.remove("path").is_some() {
                    assert_eq!(metadata.remove("line").and_then(|it| it.as_u64()), item.place.line);
                }
                json!([id.replace(&source.canonical, ""), text, metadata])
            }
            Err(problem) => json!(format!("{}: {problem}", item.place.line.unwrap_or(0))),
        });
        ControlFlow::Continue(())
    });
    rows
}
