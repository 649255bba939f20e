//! A small file of each format, with a given sentence at its end.

use std::io::{Cursor, Write};
use std::sync::Arc;

use parquet::data_type::{ByteArrayType, Int64Type};
use parquet::file::writer::SerializedFileWriter;
use serde_json::{Value, json};

pub struct Sample {
    pub name: &'static str,
    pub bytes: Vec<u8>,
    /// What the metadata of the hit on that sentence must hold.
    pub expected: Value,
}

pub fn samples(last: &str) -> Vec<Sample> {
    let filler = "Some other words come first, enough of them to stand by themselves here.";
    let functions: String =
        (0..40).map(|n| format!("def step_{n}(value):\n    return value + {n}\n\n")).collect();
    let mail = |body: &str| {
        format!(
            "From: Ann <ann@example.com>\nSubject: =?iso-8859-1?q?Caf=E9?=\nDate: Tue, 2 Jan 2024 10:00:00 +0100\nContent-Type: text/html\n\n<p>{body}</p>\n"
        )
    };
    let mailbox = format!(
        "From a Tue Jan  2 10:00:00 2024\n{}\nFrom b Tue Jan  2 10:00:00 2024\n{}",
        mail(filler),
        mail(last)
    );
    let page = [
        b"<meta charset=windows-1252><title>Caf\xe9</title><script>hidden()</script><table><td>",
        last.as_bytes(),
    ]
    .concat();
    let sample = |name, bytes: &[u8], expected| Sample { name, bytes: bytes.to_vec(), expected };
    vec![
        sample("plain.txt", format!("\r\n\r\n{last}\r\n").as_bytes(), json!({ "line": 3 })),
        sample(
            "guide.md",
            format!("# One\n\n{filler}\n\n## Two\n\n{last}\n").as_bytes(),
            json!({ "line": 5 }),
        ),
        sample(
            "steps.py",
            format!("{functions}# {last}\n").as_bytes(),
            json!({ "layout": "code" }),
        ),
        sample(
            "rows.jsonl.gz",
            &gzip(format!("{}\n{}", json!({ "text": filler }), json!({ "Text": last })).as_bytes()),
            json!({ "line": 2 }),
        ),
        sample(
            "rows.json",
            format!(
                "{{\"data\": [\n{},\n{}]}}",
                json!({ "body": filler }),
                json!({ "body": last })
            )
            .as_bytes(),
            json!({ "line": 3 }),
        ),
        sample(
            "rows.csv",
            format!("Report\ntext;n\n{filler};1\n{last};2\n").as_bytes(),
            json!({ "line": 4, "n": 2 }),
        ),
        sample("rows.tsv", format!("content\n{last}\n").as_bytes(), json!({ "line": 2 })),
        sample(
            "rows.parquet",
            &parquet(&[filler, last]),
            json!({ "row": 2, "seen": "2024-01-01T00:00:00Z" }),
        ),
        sample("page.html", &page, json!({ "title": "Café" })),
        sample("a paper – draft.pdf", &pdf(&[filler, "", last]), json!({ "page": 3 })),
        sample("packed.pdf.gz", &gzip(&pdf(&[last])), json!({ "page": 1 })),
        sample(
            "letter.docx",
            &docx(&format!(
                "<w:del><w:r><w:t>hidden</w:t></w:r></w:del><w:r><w:t>{last}</w:t></w:r>"
            )),
            json!({}),
        ),
        sample(
            "one.eml",
            mail(last).as_bytes(),
            json!({ "subject": "Café", "from": "ann@example.com" }),
        ),
        sample(
            "all.mbox",
            mailbox.as_bytes(),
            json!({ "message": 2, "date": "2024-01-02T10:00:00+01:00" }),
        ),
    ]
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut writer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    writer.write_all(bytes).unwrap();
    writer.finish().unwrap()
}

pub fn docx(paragraph: &str) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("word/document.xml", zip::write::SimpleFileOptions::default()).unwrap();
    write!(
        archive,
        "<w:document xmlns:w='urn:w'><w:body><w:p>{paragraph}</w:p></w:body></w:document>"
    )
    .unwrap();
    archive.finish().unwrap().into_inner()
}

pub fn pdf(pages: &[&str]) -> Vec<u8> {
    let kids: String = (0..pages.len()).map(|page| format!("{} 0 R ", 4 + 2 * page)).collect();
    let mut objects = vec![
        "<< /Type /Catalog /Pages 2 0 R >>".to_owned(),
        format!("<< /Type /Pages /Kids [{kids}] /Count {} /MediaBox [0 0 600 800] >>", pages.len()),
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica /Encoding /WinAnsiEncoding >>"
            .to_owned(),
    ];
    for text in pages {
        let (contents, drawing) =
            (objects.len() + 2, format!("BT /F 10 Tf 20 700 Td ({text}) Tj ET"));
        objects.push(format!("<< /Type /Page /Parent 2 0 R /Resources << /Font << /F 3 0 R >> >> /Contents {contents} 0 R >>"));
        objects.push(format!("<< /Length {} >>\nstream\n{drawing}\nendstream", drawing.len()));
    }
    let (mut file, mut table, size) = ("%PDF-1.4\n".to_owned(), String::new(), objects.len() + 1);
    for (object, number) in objects.iter().zip(1..) {
        table += &format!("{:010} 00000 n \n", file.len());
        file += &format!("{number} 0 obj\n{object}\nendobj\n");
    }
    let trailer =
        format!("trailer\n<< /Size {size} /Root 1 0 R >>\nstartxref\n{}\n%%EOF\n", file.len());
    format!("{file}xref\n0 {size}\n0000000000 65535 f \n{table}{trailer}").into_bytes()
}

fn parquet(texts: &[&str]) -> Vec<u8> {
    let schema = "message rows { required binary text (STRING); required int64 seen (TIMESTAMP(NANOS,true)); }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    for text in texts {
        let mut group = writer.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<ByteArrayType>().write_batch(&[(*text).into()], None, None).unwrap();
        column.close().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<Int64Type>().write_batch(&[1_704_067_200_000_000_000], None, None).unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}
