//! The formats, and which file names mean which.

use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Text,
    Markdown,
    Code,
    JsonLines,
    Json,
    Csv,
    Tsv,
    Parquet,
    Html,
    Pdf,
    Docx,
    Eml,
    Mbox,
}

/// The first word is also the format's name for --format.
const EXTENSIONS: [(Format, &str); 13] = [
    (Format::Text, "text txt rst adoc org tex"),
    (Format::Markdown, "markdown md mdx"),
    (
        Format::Code,
        "code bash c cc cjs clj cmake cpp cs css cu cxx dart el erl ex exs f90 go gradle graphql groovy h hh hpp hs \
         java jl js jsx kt kts lisp lua m mjs ml mm nim php pl proto ps1 py pyi r rb rs scala scss sh sql svelte \
         swift tf toml ts tsx vue yaml yml zig zsh",
    ),
    (Format::JsonLines, "jsonl ndjson"),
    (Format::Json, "json"),
    (Format::Csv, "csv"),
    (Format::Tsv, "tsv tab"),
    (Format::Parquet, "parquet pq"),
    (Format::Html, "html htm xhtml"),
    (Format::Pdf, "pdf"),
    (Format::Docx, "docx"),
    (Format::Eml, "eml"),
    (Format::Mbox, "mbox mbx"),
];

impl Format {
    pub fn names() -> impl Iterator<Item = &'static str> {
        EXTENSIONS.iter().filter_map(|(_, extensions)| extensions.split(' ').next())
    }

    /// The file's name in lower case, without an ending that only says how it is compressed.
    pub(crate) fn inner_name(path: &Path) -> String {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let inner = [".gz", ".zst", ".zstd"].iter().find_map(|ending| name.strip_suffix(ending));
        inner.unwrap_or(&name).to_owned()
    }

    pub fn of(path: &Path) -> Option<Self> {
        match &*Self::inner_name(path) {
            "readme" | "license" | "changelog" => Some(Self::Text),
            "makefile" | "dockerfile" => Some(Self::Code),
            "mbox" => Some(Self::Mbox),
            name => name.rsplit_once('.')?.1.parse().ok(),
        }
    }

    /// A file that the user names is text if it has no extension.
    pub(crate) fn of_named(path: &Path) -> Option<Self> {
        Self::of(path).or((!Self::inner_name(path).contains('.')).then_some(Self::Text))
    }

    pub(crate) fn is_complex(self) -> bool {
        matches!(self, Self::Parquet | Self::Html | Self::Pdf | Self::Docx | Self::Eml | Self::Mbox)
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(extension: &str) -> Result<Self, String> {
        let found = EXTENSIONS
            .iter()
            .find(|(_, all)| all.split(' ').any(|it| it.eq_ignore_ascii_case(extension)));
        found
            .map(|(format, _)| *format)
            .ok_or_else(|| format!("use one of {}", Self::names().collect::<Vec<_>>().join(", ")))
    }
}
