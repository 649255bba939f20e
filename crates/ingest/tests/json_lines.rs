//! Rows of JSON Lines, and files as people save them.
#![allow(clippy::unwrap_used)]

use std::io::Write;
use std::ops::ControlFlow;

use featherdex_ingest::*;
use serde_json::{Value, json};

/// Each row as `[id, text, metadata]`, or as its line and problem.
fn rows(name: &str, bytes: impl AsRef<[u8]>) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    let mut rows = Vec::new();
    _ = read(&find_sources(&[path], None).files[0], None, |item| {
        rows.push(match item.document {
            Ok(Document { id, text, metadata }) => json!([id, text, metadata]),
            Err(problem) => json!(format!("{}: {problem}", item.place.line.unwrap_or(0))),
        });
        ControlFlow::Continue(())
    });
    rows
}

#[test]
fn fields_become_id_text_and_metadata() {
    for (row, expected) in [
        (r#"{"_id":"007","title":"T","text":"x","year":7}"#, json!(["007", "T\nx", { "year": 7 }])),
        (
            r#"{"id":123456789012345678901234,"title":"","text":"x"}"#,
            json!(["123456789012345678901234", "x", {}]),
        ),
        (
            r#"{"id":"a","_id":"b","title":1984,"text":"x"}"#,
            json!(["a", "x", { "_id": "b", "title": 1984 }]),
        ),
        (
            r#"{"text":"x","n":9223372036854775807,"r":7.0}"#,
            json!(["", "x", { "n": i64::MAX, "r": 7.0 }]),
        ),
        (
            r#"{"id":"a","text":" x ","metadata":{"title":"T"}}"#,
            json!(["a", " x ", { "title": "T" }]),
        ),
        (
            r#"{"id":"a","text":"x","metadata":{},"n":1}"#,
            json!(["a", "x", { "metadata": {}, "n": 1 }]),
        ),
    ] {
        assert_eq!(rows("rows.jsonl", row), [expected]);
    }
}

#[test]
fn a_bad_row_names_its_line_and_cause() {
    for (row, cause) in [
        (&br#"{"body":"x"}"#[..], "no \"text\" field; its other fields are [\"body\"]"),
        (br#"{"text":7}"#, "not a string"),
        (br#"{"text":" "}"#, "no text"),
        (br#"{"id":[1],"text":"x"}"#, "its id"),
        (br#"{"text":"x","a":[{"b":99999999999999999999}]}"#, "does not fit 64"),
        (br#"["text"]"#, "not one JSON object"),
        (b"{\"text\":\"caf\xe9\"}", "--encoding"),
    ] {
        let read = rows(
            "rows.jsonl",
            [b"{\"text\":\"a\"}\r\n\r\n", row, b"\r\n{\"text\":\"b\"}"].concat(),
        );
        let problem = read[1].as_str().unwrap();
        assert!(
            problem.starts_with("3: ") && problem.contains(cause) && read[2][1] == "b",
            "{read:?}"
        );
    }
}

#[test]
fn encodings_line_ends_and_gzip_give_the_same_rows() {
    let clean = "{\"id\":1,\"text\":\"é\u{2028}水\"}\n{\"id\":2,\"text\":\"b\"}\n";
    let expected = rows("rows.jsonl", clean);
    assert_eq!(expected[0][1], "é\u{2028}水");
    let wide = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{clean}").encode_utf16().flat_map(bytes).collect()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(clean.as_bytes()).unwrap();
    let gzip = gzip.finish().unwrap();
    for bytes in [
        format!("\u{feff}{clean}").into(),
        clean.replace('\n', "\r").into(),
        wide(u16::to_le_bytes),
        wide(u16::to_be_bytes),
        gzip.clone(),
    ] {
        assert_eq!(rows("rows.NDJSON.gz", bytes), expected);
    }
    assert!(rows("cut.jsonl.gz", &gzip[..gzip.len() - 12]).last().unwrap().is_string());
}
