//! Finds the files to read.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::{Format, Place, Problem};

const STANDARD_INPUT: &str = "-";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// As the user wrote it, for messages.
    #[serde(skip)]
    pub path: PathBuf,
    /// The same however the file was named, so that importing again replaces.
    pub canonical: String,
    /// Where its bytes are.
    pub(crate) file: PathBuf,
    pub(crate) format: Format,
    /// Whether the user named it, rather than a folder that holds it.
    pub(crate) is_named: bool,
    /// The next one of that name will hold something else.
    pub(crate) is_pipe: bool,
    pub bytes: u64,
    #[serde(skip)]
    pub modified: Option<SystemTime>,
}

impl Source {
    /// Something called `name`, such as an upload or an object in a bucket, whose bytes are in `file`.
    pub fn copy_of(
        name: &str,
        file: &Path,
        bytes: u64,
        format: Option<Format>,
    ) -> Result<Self, Problem> {
        let format = format.or(Format::of_named(Path::new(name))).ok_or(Problem::UnknownFormat)?;
        let (path, canonical, file) = (name.into(), name.to_owned(), file.to_owned());
        Ok(Self {
            path,
            canonical,
            file,
            format,
            is_named: true,
            is_pipe: false,
            bytes,
            modified: None,
        })
    }

    /// As if the user had named only a folder that holds it.
    pub fn found_in_folder(self) -> Self {
        Self { is_named: false, ..self }
    }

    pub(crate) fn is_standard_input(&self) -> bool {
        self.file == Path::new(STANDARD_INPUT)
    }
}

#[derive(Debug, Default)]
pub struct Sources {
    pub files: Vec<Source>,
    pub problems: Vec<(Place, Problem)>,
    /// Files inside folders whose type is not read.
    pub passed_over: Vec<PathBuf>,
    seen: HashSet<String>,
}

/// Walks folders in name order, without hidden files or what .gitignore excludes.
/// `format` overrides every file's extension. `-` is standard input, by default JSON Lines.
pub fn find_sources(paths: &[PathBuf], format: Option<Format>) -> Sources {
    let mut sources = Sources::default();
    for path in paths {
        if path == Path::new(STANDARD_INPUT) {
            let (canonical, format) = (STANDARD_INPUT.into(), format.unwrap_or(Format::JsonLines));
            sources.keep(Source {
                path: "standard input".into(),
                canonical,
                file: STANDARD_INPUT.into(),
                format,
                is_named: true,
                is_pipe: true,
                bytes: 0,
                modified: None,
            });
        } else if path.is_dir() {
            sources.walk(path, format);
        } else {
            sources.add(path, format.or(Format::of_named(path)), true);
        }
    }
    sources
}

/// The walker passes over rules that it cannot read, and would let in what they keep out.
fn check_ignore_file(folder: &Path) -> Result<(), Problem> {
    let path = folder.join(".gitignore");
    let fault = match path.is_file().then(|| std::fs::read(path)) {
        Some(Err(error)) => format!("cannot be read: {error}"),
        Some(Ok(rules)) if rules.contains(&0) || str::from_utf8(&rules).is_err() => {
            "is not UTF-8; save it as that".into()
        }
        _ => return Ok(()),
    };
    Err(Problem::Other(format!("its .gitignore {fault}")))
}

impl Sources {
    fn walk(&mut self, folder: &Path, format: Option<Format>) {
        // The rules of folders above must apply alike, however this one was named.
        let root = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
        let as_named = |path: &Path| {
            path.strip_prefix(&root).map_or(path.to_owned(), |rest| folder.join(rest))
        };
        let (mut walk, mut refused) = (ignore::WalkBuilder::new(&root), None);
        for entry in walk.require_git(false).git_global(false).sort_by_file_name(Ord::cmp).build() {
            match entry {
                Ok(entry) if refused.as_ref().is_some_and(|it| entry.path().starts_with(it)) => {}
                Ok(entry) if entry.file_type().is_some_and(|kind| kind.is_dir()) => {
                    if let Err(problem) = check_ignore_file(entry.path()) {
                        self.refuse(&as_named(entry.path()), problem);
                        refused = Some(entry.into_path());
                    }
                }
                // Word keeps a file of this name beside an open document.
                Ok(entry) if entry.file_name().as_encoded_bytes().starts_with(b"~$") => {}
                Ok(entry) => match format.or(Format::of(entry.path())) {
                    // A link may lead out of the folder, and a pipe may never end.
                    Some(format) if entry.file_type().is_some_and(|kind| kind.is_file()) => {
                        self.add(&as_named(entry.path()), Some(format), false);
                    }
                    _ => self.passed_over.push(as_named(entry.path())),
                },
                Err(ignore::Error::WithPath { path, err }) => {
                    self.refuse(&as_named(&path), Problem::Other(err.to_string()))
                }
                Err(error) => self.refuse(folder, Problem::Other(error.to_string())),
            }
        }
    }

    fn add(&mut self, path: &Path, format: Option<Format>, is_named: bool) {
        let source = || -> Result<Source, Problem> {
            let (metadata, format) = (path.metadata()?, format.ok_or(Problem::UnknownFormat)?);
            // A pipe has no canonical path.
            let canonical = path.canonicalize().unwrap_or_else(|_| path.to_owned());
            let canonical =
                canonical.into_os_string().into_string().map_err(|_| Problem::BadName)?;
            let (bytes, modified) = (metadata.len(), metadata.modified().ok());
            let (file, is_pipe) = (canonical.clone().into(), !metadata.is_file());
            Ok(Source {
                path: path.to_owned(),
                canonical,
                file,
                format,
                is_named,
                is_pipe,
                bytes,
                modified,
            })
        };
        match source() {
            Ok(source) => self.keep(source),
            Err(problem) => self.refuse(path, problem),
        }
    }

    fn keep(&mut self, source: Source) {
        if self.seen.insert(source.canonical.clone()) {
            self.files.push(source);
        }
    }

    fn refuse(&mut self, path: &Path, problem: Problem) {
        self.problems.push((Place { path: path.to_owned(), line: None }, problem));
    }
}
