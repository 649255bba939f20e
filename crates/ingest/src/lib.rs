//! Reads files and folders as documents. A bad file or row costs only itself.

mod decode;
mod json_lines;
mod read;
mod source;

use std::fmt;
use std::path::PathBuf;

pub use encoding_rs::Encoding;
pub use read::{Item, read};
pub use source::{Format, Source, Sources, find_sources};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Document {
    /// Empty if the file gives none.
    pub id: String,
    pub text: String,
    pub metadata: serde_json::Map<String, serde_json::Value>,
}

/// Where something was read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub path: PathBuf,
    pub line: Option<u64>,
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.path.display())?;
        self.line.map_or(Ok(()), |line| write!(formatter, ":{line}"))
    }
}

/// Why a file or row gave no document.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    /// Nothing is lost by leaving it out.
    #[error("it has no text")]
    Blank,
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("its type is not known; if it is plain text or JSON Lines, say so with --format")]
    UnknownFormat,
    #[error("its name is not valid Unicode, so it cannot be an id")]
    BadName,
    #[error("it is not valid {0}; name its encoding with --encoding, such as windows-1252 or gbk")]
    BadEncoding(&'static str),
    #[error(
        "it has zero bytes, so it is binary, or UTF-16 that needs --encoding utf-16le or utf-16be"
    )]
    Binary,
    #[error("it is over the limit of {0} bytes")]
    TooLarge(u64),
    #[error("it is not one JSON object on one line: {0}")]
    BadJson(String),
    #[error("{0}")]
    BadRow(String),
}
