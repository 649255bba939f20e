//! A model's files, in a folder or on the Hub.

use std::path::{Component, Path, PathBuf};

use fs_err as fs;
use serde_json::Value;

use crate::download::{Need, fetch_once};
use crate::{LoadError, ModelSettings};

pub struct Files {
    folder: PathBuf,
    /// The repository and revision that `folder` is a cache of.
    hub: Option<(String, String)>,
}

/// Names come from settings and from a repository's own files, and must stay inside its folder.
fn is_inside(name: &str) -> bool {
    Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
}

impl Files {
    /// Only checks the settings; it touches no file.
    pub fn of(settings: &ModelSettings, cache_dir: &Path) -> Result<Self, String> {
        match (&settings.path, &settings.hub, &settings.revision) {
            (Some(folder), None, None) => Ok(Self { folder: folder.clone(), hub: None }),
            (Some(_), None, Some(_)) => Err("`revision` goes with `hub`, not with `path`".into()),
            (None, Some(repository), revision) => {
                let revision = revision.as_deref().unwrap_or("main");
                let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
                let is_name =
                    |it: &str| !it.is_empty() && is_inside(it) && it.chars().all(is_plain);
                if !is_name(repository) || !is_name(revision) {
                    return Err(format!("{repository:?} at {revision:?} is not a name on the Hub"));
                }
                let folder = cache_dir.join("models").join(repository).join(revision);
                Ok(Self { folder, hub: Some((repository.clone(), revision.replace('/', "%2F"))) })
            }
            _ => Err("it needs either `hub` or `path`".into()),
        }
    }

    pub fn invalid(&self, reason: impl ToString) -> LoadError {
        match &self.hub {
            Some((repository, _)) => {
                LoadError::Model { place: repository.clone(), reason: reason.to_string() }
            }
            None => LoadError::file(&self.folder, reason),
        }
    }

    /// The first of `names` that exists.
    pub fn required(&self, names: &[&str], advice: &str) -> Result<(String, PathBuf), LoadError> {
        if self.hub.is_none() && !self.folder.is_dir() {
            return Err(self.invalid("there is no such folder"));
        }
        // One that is at hand comes first, so that a cached model needs no network.
        let at_hand = names.iter().filter(|name| self.folder.join(name).is_file());
        for name in at_hand.chain(names) {
            if let Some(path) = self.find(name, Need::Required)? {
                return Ok(((*name).to_owned(), path));
            }
        }
        Err(self.invalid(format!("it has no {}. {advice}", names.join(" or "))))
    }

    pub fn optional(&self, name: &str) -> Result<Option<PathBuf>, LoadError> {
        self.find(name, Need::Optional)
    }

    /// Null if there is no such file.
    pub fn json(&self, name: &str) -> Result<Value, LoadError> {
        let Some(path) = self.optional(name)? else { return Ok(Value::Null) };
        let bytes = fs::read(&path)?;
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        serde_json::from_slice(bytes).map_err(|error| LoadError::file(&path, error))
    }

    fn find(&self, name: &str, need: Need) -> Result<Option<PathBuf>, LoadError> {
        if !is_inside(name) {
            return Err(self.invalid(format!("{name:?} is not a file inside it")));
        }
        let path = self.folder.join(name);
        if let Some((repository, revision)) = &self.hub {
            fetch_once(&format!("{repository}/resolve/{revision}/{name}"), &path, need)?;
        }
        Ok(path.is_file().then_some(path))
    }
}
