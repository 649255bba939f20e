//! The arguments of `import` and `sync`.

use std::path::PathBuf;

use clap::Args;
use featherdex_ingest::{Encoding, Format, Options};

#[derive(Args)]
pub struct ImportArguments {
    pub collection: String,
    /// Files, folders, and prefixes such as s3://bucket/prefix. `-` is standard input, which is JSON Lines unless --format says otherwise
    #[arg(required = true)]
    pub paths: Vec<PathBuf>,
    /// Read every file as this, whatever its extension: text, markdown, code, jsonl, json,
    /// csv, tsv, parquet, html, pdf, docx, eml or mbox
    #[arg(long)]
    pub format: Option<Format>,
    #[command(flatten)]
    pub reading: ReadingFlags,
}

#[derive(Args)]
pub struct SyncArguments {
    pub collection: String,
    #[arg(required = true, value_name = "DIR")]
    pub folders: Vec<PathBuf>,
    /// Keep running, and sync whenever a file changes
    #[arg(long)]
    pub watch: bool,
    /// List what would change, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Remove a folder's documents even when it has no files at all
    #[arg(long)]
    pub allow_empty: bool,
    #[command(flatten)]
    pub reading: ReadingFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct ReadingFlags {
    /// The column or field with each row's id [default: id, _id, doc_id and the like]
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// The one with its text; repeat it to join several [default: text, content, body and the like]
    #[arg(long, value_name = "NAME")]
    text_column: Vec<String>,
    /// The encoding of files that are not Unicode and declare none, such as windows-1252 or gbk
    #[arg(long, value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// What parts a table's cells: one character, or `tab` [default: found from the header]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// Lines above a table's header [default: found from the column names]
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
    /// In tables, 1,234 is a little over one
    #[arg(long)]
    decimal_comma: bool,
}

impl ReadingFlags {
    pub fn options(&self) -> std::io::Result<Options> {
        Ok(Options {
            encoding: self.encoding,
            id_column: self.id_column.clone(),
            text_columns: self.text_column.clone(),
            delimiter: self.delimiter,
            skip_lines: self.skip_lines.unwrap_or(0),
            decimal_comma: self.decimal_comma,
            helper: Some(std::env::current_exe()?),
        })
    }
}

fn encoding(label: &str) -> Result<&'static Encoding, String> {
    // Windows and Python know these by names that the web's standard does not.
    let label = match &*label.to_ascii_lowercase().replace('_', "-") {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        "latin-1" => "latin1",
        "mac-roman" | "macroman" => "macintosh",
        _ => label,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        "not a known encoding; try utf-16le, windows-1252, gbk or shift_jis".to_owned()
    })
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("use one ASCII character other than a quote, or `tab`"),
    }
}
