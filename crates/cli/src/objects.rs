//! Objects in a bucket as sources of an import. Each is on the local disk only while it is read.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;
use featherdex_bucket::Input;
use featherdex_ingest::{Format, Place, Source, Sources, find_sources};
use tempfile::NamedTempFile;

#[derive(Default)]
pub struct Objects {
    by_url: HashMap<String, Input>,
    file: Option<NamedTempFile>,
}

impl Objects {
    /// The sources in `paths`, which may be files, folders and URLs.
    pub fn find(paths: Vec<PathBuf>, format: Option<Format>) -> Result<(Self, Sources)> {
        let is_url =
            |path: &PathBuf| path.to_str().is_some_and(|it| it.contains("://")) && !path.exists();
        let (urls, paths): (Vec<_>, Vec<_>) = paths.into_iter().partition(is_url);
        let (mut objects, mut sources) = (Self::default(), find_sources(&paths, format));
        for url in urls {
            let file = match &objects.file {
                Some(file) => file,
                None => objects.file.insert(NamedTempFile::new()?),
            };
            let inputs = Input::list(&url.to_string_lossy())?;
            if inputs.is_empty() {
                let nothing =
                    io::Error::new(io::ErrorKind::NotFound, "there is no object at or under it");
                sources.problems.push((Place { path: url, line: None }, nothing.into()));
            }
            for input in inputs {
                let path = PathBuf::from(&input.url);
                if !input.is_named && format.or(Format::of(Path::new(&input.url))).is_none() {
                    sources.passed_over.push(path);
                    continue;
                }
                match Source::copy_of(&input.url, file.path(), input.bytes(), format) {
                    Err(problem) => sources.problems.push((Place { path, line: None }, problem)),
                    Ok(source) => {
                        let source = if input.is_named { source } else { source.found_in_folder() };
                        let is_new = objects.by_url.insert(input.url.clone(), input).is_none();
                        sources.files.extend(is_new.then_some(source));
                    }
                }
            }
        }
        Ok((objects, sources))
    }

    /// Puts the source's bytes in place, if it is one of these.
    pub fn fetch(&self, source: &Source) -> io::Result<()> {
        match self.by_url.get(&source.canonical).zip(self.file.as_ref()) {
            Some((input, file)) => input.download(std::fs::File::create(file.path())?),
            None => Ok(()),
        }
    }
}
