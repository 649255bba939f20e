//! Rows of JSON Lines and JSON, and text files.
#![allow(clippy::unwrap_used)]

mod support;

use std::io::Write;

use featherdex_ingest::{Encoding, Options};
use serde_json::json;
use support::{rows, rows_with};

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
            json!(["#2d711642b726b044", "x", { "n": i64::MAX, "r": 7.0 }]),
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
        (&br#"{"words":"x"}"#[..], "--text-column. Its columns are [\"words\"]"),
        (br#"{"text":[7]}"#, "neither a string"),
        (br#"{"text":" "}"#, "no text"),
        (br#"{"id":[1],"text":"x"}"#, "its \"id\""),
        (br#"{"text":"x","a":[{"b":99999999999999999999}]}"#, "does not fit 64"),
        (br#"["text"]"#, "expected an object"),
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

#[test]
fn every_shape_of_json_gives_the_same_rows_and_a_bad_one_costs_only_itself() {
    let (one, two) =
        ("{\n\"ID\": 1, \"Text\": \"a]\\\"}\"}", r#"{"id": 2, "text": "b", "list": [{}]}"#);
    let expected = [json!(["1", "a]\"}", {}]), json!(["2", "b", { "list": [{}] }])];
    for file in [
        format!("[{one},\r\n {two}\n]"),
        format!("{one}{two}"),
        format!("{{\"count\": 2, \"rows\": [{one}, {two}]}}"),
    ] {
        assert_eq!(rows("rows.json", &file), expected, "{file}");
    }
    let read = rows("rows.json", format!("[{one},\n7, {{\"text\": NaN}},\n{two}"));
    assert!(
        read[1].as_str().unwrap().starts_with("3: ")
            && read[3] == expected[1]
            && read[4].to_string().contains("never closed"),
        "{read:?}"
    );
}

#[test]
fn a_text_too_large_for_one_document_becomes_several_that_know_their_first_line() {
    let text = "é and a line of some length\n".repeat(700_000);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("large.txt"), text.replace('\n', "\r\n")).unwrap();
    let (source, mut parts) =
        (&featherdex_ingest::find_sources(&[folder.path().into()], None).files[0], Vec::new());
    _ = featherdex_ingest::read(source, &Default::default(), |item| {
        parts.push(item.document.unwrap());
        std::ops::ControlFlow::Continue(())
    });
    let [first, second] = &parts[..] else { panic!("{} parts", parts.len()) };
    assert!(first.text.clone() + &second.text == text && second.id == first.id.clone() + "#2");
    assert_eq!(second.metadata["line"], first.text.lines().count() + 1);
}

#[test]
fn a_wrapper_with_text_of_its_own_needs_the_field_named() {
    let file = r#"{"message": "ok", "results": [{"id": 1, "text": "a"}]}"#;
    assert!(rows("rows.json", file)[0].as_str().unwrap().contains("--text-column"));
    let options = Options { text_columns: vec!["text".into()], ..Options::default() };
    assert_eq!(rows_with("rows.json", file, &options), [json!(["1", "a", {}])]);
}

#[test]
fn a_code_page_under_a_transfer_encoding_needs_its_flag() {
    for (transfer, body) in [("quoted-printable", "caf=E9"), ("base64", "Y2Fm6Q==")] {
        let mail =
            format!("From: a@example.org\nContent-Transfer-Encoding: {transfer}\n\n{body}\n");
        assert!(rows("a.eml", &mail)[0].as_str().unwrap().contains("--encoding"));
        let options = Options { encoding: Encoding::for_label(b"latin1"), ..Options::default() };
        assert_eq!(rows_with("a.eml", &mail, &options)[0][1], "café");
    }
}

#[test]
fn mail_with_bare_carriage_returns_is_refused_and_not_taken_for_blank() {
    let read = rows("a.eml", "From: a@example.org\r\rHello\r");
    assert!(read[0].as_str().unwrap().contains("CR alone"), "{read:?}");
}
