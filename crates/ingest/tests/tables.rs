//! CSV and TSV as people and spreadsheets save them.
#![allow(clippy::unwrap_used)]

mod support;

use featherdex_ingest::{Encoding, Options};
use serde_json::{Value, json};
use support::{rows, rows_with};

const CLEAN: &str = "id,title,text,price,zip,ok\n007,Café,\"One, \"\"two\"\"\nthree\",1.5,01234,true\n8,,Otters; seals,20,98765,false\n";

fn clean() -> [Value; 2] {
    [
        json!(["007", "Café\nOne, \"two\"\nthree", { "price": 1.5, "zip": "01234", "ok": true }]),
        json!(["8", "Otters; seals", { "price": 20, "zip": "98765", "ok": false }]),
    ]
}

#[test]
fn every_usual_way_to_save_a_table_gives_the_same_documents() {
    let semicolons = "ID;Title;Text;price;zip;ok\n007;Café;\"One, \"\"two\"\"\nthree\";1,5;01234;TRUE\n8;;\"Otters; seals\";20;98765;FALSE\n";
    let texts = [
        CLEAN.to_owned(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n").trim_end()),
        format!(
            "Text\nExported today, by me,,,,\n,,,,,\n\n{}\n\n,,,,,\n",
            CLEAN.replace("\n8", "\n\n8")
        ),
        CLEAN
            .replace("id,title,text", " Id , TITLE ,Text")
            .replace("Café,", "Café, ")
            .replace(",20", ", 20 "),
        CLEAN.replace("ok\n", "ok,,\n").replace("true\n", "true,,\n"),
        semicolons.to_owned(),
        format!("sep=;\n{semicolons}"),
        semicolons.replace(';', "\t").replace("Otters\t", "Otters;"),
    ];
    for text in &texts {
        assert_eq!(rows("table.csv", text), clean(), "{text}");
    }
    let unmarked: Vec<u8> = CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect();
    assert_eq!(rows("table.tsv", unmarked), clean());
    assert_eq!(rows("table.csv.zst", zstd::encode_all(CLEAN.as_bytes(), 1).unwrap()), clean());
}

#[test]
fn a_code_page_is_refused_with_its_flag_and_that_flag_spares_utf8() {
    for (label, word) in [
        ("windows-1252", "déjà vu à côté"),
        ("gbk", "我们用中文编写搜索引擎"),
        ("shift_jis", "東京タワーへ行きました"),
    ] {
        let (encoding, text) = (
            Encoding::for_label(label.as_bytes()).unwrap(),
            format!("id,text\n1,plain\n2,{word}\n"),
        );
        let (bytes, expected) = (encoding.encode(&text).0, rows("table.csv", &text));
        let refusal = rows("table.csv", &bytes)[1].as_str().unwrap().to_owned();
        assert!(
            refusal.starts_with("3: ")
                && refusal.contains("--encoding")
                && refusal.ends_with(encoding.name()),
            "{refusal}"
        );
        let options = Options { encoding: Some(encoding), ..Options::default() };
        assert!(
            rows_with("table.csv", &bytes, &options) == expected
                && rows_with("table.csv", &text, &options) == expected
        );
    }
}

#[test]
fn a_stray_quote_or_cell_costs_only_its_row() {
    let read = rows(
        "table.csv",
        "id,text\n1,\"never closed\n2,two\n3,too,many\n4,\"four\"\n5,5\" nail\n6,\"open",
    );
    let shown: Vec<_> = read
        .iter()
        .map(|row| row.as_str().map_or_else(|| row[1].as_str().unwrap(), |it| &it[..2]))
        .collect();
    assert_eq!(shown, ["2:", "two", "4:", "four", "5\" nail", "7:"]);
    let read = rows("table.tsv", "id\ttext\n1\t\"Hello\" she said\n2\t\"open\n3\tclose\"\n");
    assert_eq!(
        read.iter().map(|row| &row[1]).collect::<Vec<_>>(),
        ["\"Hello\" she said", "\"open", "close\""]
    );
    assert_eq!(rows("table.csv", "text\nred, green; blue\n")[0][1], "red, green; blue");
}

#[test]
fn what_is_unclear_names_the_flag_that_settles_it() {
    let table = "sku;question;answer;kind;weight\n1;Why?;Because.;text;1,234\n";
    let refusal = rows("table.csv", table)[0].to_string();
    assert!(refusal.contains("--text-column") && refusal.contains("question"), "{refusal}");
    let mut options = Options {
        id_column: Some("SKU".into()),
        text_columns: vec!["question".into(), "answer".into()],
        ..Options::default()
    };
    let read = rows_with("table.csv", table, &options);
    assert!(
        read[0].to_string().contains("--decimal-comma") && read[1][2]["weight"] == "1,234",
        "{read:?}"
    );
    options.decimal_comma = true;
    assert_eq!(
        rows_with("table.csv", table, &options),
        [json!(["1", "Why?\nBecause.", { "kind": "text", "weight": 1.234 }])]
    );
    options.id_column = Some("code".into());
    assert!(rows_with("table.csv", table, &options)[0].to_string().contains("--id-column"));
}

#[test]
fn prose_that_names_a_text_column_is_no_header() {
    let prose = "A product has a name, description, and price";
    assert_eq!(
        rows("table.tsv", format!("id\ttext\n1\t{prose}\n2\tHello\n")),
        [json!(["1", prose, {}]), json!(["2", "Hello", {}])]
    );
}

#[test]
fn a_row_shorter_than_the_header_is_pointed_out() {
    let read = rows("table.csv", "id,text,year\n1,first half\n");
    assert!(read[0].as_str().unwrap().starts_with("2: it has 2 cells"), "{read:?}");
    assert_eq!(read[1][1], "first half");
}

#[test]
fn a_header_that_could_be_another_line_is_pointed_out() {
    let pandas = rows("table.csv", ",text,type\n0,Otters,article\n1,Bees,blog\n");
    assert_eq!([&pandas[1][1], &pandas[2][1]], ["Otters", "Bees"]);
    for table in [
        "Content\nquestion,answer\nWhy,So\n",
        "Description,Export\ntext,lang\nBees,en\n",
        "1,Owls,article\n2,Bees,blog\n",
    ] {
        assert!(rows("table.csv", table)[0].to_string().contains("--skip-lines"), "{table}");
    }
}

#[test]
fn a_line_that_cannot_be_decoded_takes_its_whole_record_along() {
    for cell in [&b"first\ncaf\xe9"[..], b"caf\xe9\nsecond"] {
        let table = [b"id,text\n1,\"", cell, b"\nthird, line\nend\"\n2,ok\n"].concat();
        let read = rows("table.csv", table);
        assert!(read[0].to_string().contains("--encoding"), "{read:?}");
        assert_eq!(read[1..], [json!(["2", "ok", {}])]);
    }
}

#[test]
fn numbers_that_may_be_misread_get_a_note() {
    let notes = rows("table.csv", "id;text;price;n\n1;a;1.234;1\n2;b;950;#DIV/0!\n3;c;7;2\n");
    assert!(notes[0].to_string().contains("1.234 means thousands"), "{notes:?}");
    assert!(notes[1].to_string().contains("#DIV/0!"), "{notes:?}");
    let late = format!("id,text,year\n{}2,b,2024\n", "1,a,\n".repeat(1000));
    assert_eq!(rows("table.csv", late)[1000], json!(["2", "b", { "year": 2024 }]));
}
