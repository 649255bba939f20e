//! Reads files and folders as documents. A bad file or row costs only itself.

mod columns;
mod decode;
mod format;
mod formats;
mod input;
mod isolate;
mod output;
mod problem;
mod source;

use std::fmt;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

pub use encoding_rs::Encoding;
pub use format::Format;
pub use isolate::{READ_COMMAND, read_for_parent};
use output::{Output, Stop};
pub use problem::Problem;
use serde::{Deserialize, Serialize};
pub use source::{Source, Sources, find_sources};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Document {
    pub id: String,
    pub text: String,
    pub metadata: serde_json::Map<String, serde_json::Value>,
}

/// What the files themselves do not say.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Options {
    /// For files that are neither marked nor UTF-8.
    pub encoding: Option<&'static Encoding>,
    pub id_column: Option<String>,
    pub text_columns: Vec<String>,
    pub delimiter: Option<u8>,
    pub skip_lines: usize,
    pub decimal_comma: bool,
    /// A program that answers [`READ_COMMAND`]. With one, a complex parser runs in a process
    /// of its own, so that even a stack overflow or a lack of memory costs only that file.
    #[serde(skip)]
    pub helper: Option<PathBuf>,
}

/// Where something was read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub path: PathBuf,
    /// Or the number of a Parquet row, or of a message.
    pub line: Option<u64>,
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.path.display())?;
        self.line.map_or(Ok(()), |line| write!(formatter, ":{line}"))
    }
}

#[derive(Debug)]
pub struct Item {
    pub place: Place,
    pub document: Result<Document, Problem>,
    /// How far into the file reading has come.
    pub position: u64,
}

/// Gives each document or problem to `take`, until that breaks.
pub fn read(
    source: &Source,
    options: &Options,
    mut take: impl FnMut(Item) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let mut out = Output::new(source, options, &mut take);
    let result = catch_unwind(AssertUnwindSafe(|| match &options.helper {
        Some(helper) if source.format.is_complex() => isolate::read_in_child(helper, &mut out),
        _ => formats::read(&mut out),
    }));
    out.finish(result.unwrap_or_else(|_| Err(Stop::from(Problem::Crashed("it panicked".into())))))
}
