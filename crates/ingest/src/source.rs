//! Finds the files to read.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::{Place, Problem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Plain text or Markdown: the file is one document.
    Text,
    JsonLines,
}

impl Format {
    fn of(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        match name.strip_suffix(".gz").unwrap_or(&name).rsplit_once('.')?.1 {
            "txt" | "text" | "md" | "markdown" => Some(Self::Text),
            "jsonl" | "ndjson" => Some(Self::JsonLines),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Source {
    /// As the user wrote it, for messages.
    pub path: PathBuf,
    /// The same however the file was named, so that importing again replaces.
    pub(crate) canonical: PathBuf,
    pub(crate) format: Format,
    pub bytes: u64,
}

#[derive(Debug, Default)]
pub struct Sources {
    pub files: Vec<Source>,
    pub problems: Vec<(Place, Problem)>,
    /// Files inside folders whose type is not read.
    pub passed_over: Vec<PathBuf>,
    seen: HashSet<PathBuf>,
}

/// Walks folders in name order, without hidden files or what .gitignore excludes.
/// `format` overrides every file's extension.
pub fn find_sources(paths: &[PathBuf], format: Option<Format>) -> Sources {
    let mut sources = Sources::default();
    for path in paths {
        if !path.is_dir() {
            let bare = path.extension().is_none().then_some(Format::Text);
            sources.add(path, format.or(Format::of(path)).or(bare));
            continue;
        }
        let mut walk = ignore::WalkBuilder::new(path);
        for entry in walk.require_git(false).git_global(false).sort_by_file_name(Ord::cmp).build() {
            match entry {
                Ok(entry) if entry.file_type().is_some_and(|kind| kind.is_dir()) => {}
                Ok(entry) => match format.or(Format::of(entry.path())) {
                    // A link may lead out of the folder, and a pipe may never end.
                    Some(format) if entry.file_type().is_some_and(|kind| kind.is_file()) => {
                        sources.add(entry.path(), Some(format));
                    }
                    _ => sources.passed_over.push(entry.into_path()),
                },
                Err(error) => sources.refuse(path, std::io::Error::other(error).into()),
            }
        }
    }
    sources
}

impl Sources {
    fn add(&mut self, path: &Path, format: Option<Format>) {
        let source = || -> Result<Source, Problem> {
            let bytes = path.metadata()?.len();
            let format = format.ok_or(Problem::UnknownFormat)?;
            // A pipe has no canonical path.
            let canonical = path.canonicalize().unwrap_or_else(|_| path.to_owned());
            Ok(Source { path: path.to_owned(), canonical, format, bytes })
        };
        match source() {
            Ok(source) if self.seen.insert(source.canonical.clone()) => self.files.push(source),
            Ok(_) => {}
            Err(problem) => self.refuse(path, problem),
        }
    }

    fn refuse(&mut self, path: &Path, problem: Problem) {
        self.problems.push((Place { path: path.to_owned(), line: None }, problem));
    }
}
