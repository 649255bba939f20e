//! One collection's folder: the names of its files, and reading and writing them.

use std::fmt;
use std::io::{ErrorKind, Write};
use std::sync::Arc;

use bytes::Bytes;

use crate::blocks::open_all_sections;
use crate::frame::{FRAME_BYTES, Unframed, frame, unframe};
use crate::{Object, Outline, Result, Storage, StoreError, Upload, Wanted};

const COLLECTIONS: &str = "collections";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FileName {
    Manifest(u64),
    Log(u64),
    Codebook(u64),
    Text(u64),
    Documents(u64),
    Index(u64),
    Hubs(u64),
    Keywords(u64),
    /// Written first when a collection is dropped or restored, and deleted last.
    Dropped,
    /// Makes a collection's folder show in a shared store's listing, even with no other file.
    Created,
}

impl fmt::Display for FileName {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (kind, number) = match *self {
            Self::Manifest(number) => ("manifest", number),
            Self::Log(number) => ("log", number),
            Self::Codebook(number) => ("codebook", number),
            Self::Text(number) => ("text", number),
            Self::Documents(number) => ("documents", number),
            Self::Index(number) => ("index", number),
            Self::Hubs(number) => ("hubs", number),
            Self::Keywords(number) => ("keywords", number),
            Self::Dropped => return formatter.write_str("dropped"),
            Self::Created => return formatter.write_str("created"),
        };
        write!(formatter, "{kind}-{number:010}")
    }
}

impl FileName {
    /// For the files that a manifest names, which take their numbers from one count.
    pub fn number(self) -> Option<u64> {
        match self {
            Self::Manifest(_) | Self::Log(_) | Self::Dropped | Self::Created => None,
            Self::Codebook(it)
            | Self::Text(it)
            | Self::Documents(it)
            | Self::Index(it)
            | Self::Hubs(it)
            | Self::Keywords(it) => Some(it),
        }
    }

    pub(crate) fn parse(name: &str) -> Option<Self> {
        let number = name.rsplit('-').next()?.parse().unwrap_or(0);
        let kinds = [
            Self::Manifest,
            Self::Log,
            Self::Codebook,
            Self::Text,
            Self::Documents,
            Self::Index,
            Self::Hubs,
            Self::Keywords,
        ];
        let mut named =
            kinds.into_iter().map(|kind| kind(number)).chain([Self::Dropped, Self::Created]);
        named.find(|file| file.to_string() == name)
    }
}

#[derive(Clone)]
pub struct Folder {
    storage: Arc<dyn Storage>,
    prefix: String,
}

impl Folder {
    /// The bytes that [`Self::write`] adds to a payload.
    pub const FRAME_BYTES: usize = FRAME_BYTES;

    pub fn new(storage: Arc<dyn Storage>, collection: &str) -> Self {
        Self { storage, prefix: format!("{COLLECTIONS}/{collection}") }
    }

    pub fn collection_names(storage: &dyn Storage) -> Result<Vec<String>> {
        Ok(storage.list(COLLECTIONS).map_err(|error| StoreError::io(COLLECTIONS, error))?.folders)
    }

    /// Our files and their sizes, sorted. Other files are left alone.
    pub fn files(&self) -> Result<Vec<(FileName, u64)>> {
        let listing =
            self.storage.list(&self.prefix).map_err(|e| StoreError::io(&self.prefix, e))?;
        let ours =
            listing.objects.iter().filter_map(|(name, size)| Some((FileName::parse(name)?, *size)));
        let mut files: Vec<_> = ours.collect();
        files.sort_unstable();
        Ok(files)
    }

    /// Within the data folder, for messages.
    pub fn name(&self) -> &str {
        &self.prefix
    }

    /// The name within the data folder, for messages.
    pub fn path(&self, name: FileName) -> String {
        format!("{}/{name}", self.prefix)
    }

    /// Durably creates a file that is read whole.
    pub fn write(&self, name: FileName, payload: &[u8]) -> Result<()> {
        let mut upload = self.create(name)?;
        let written =
            upload.write_all(&frame(name, payload)).and_then(|()| upload.write_all(payload));
        written.and_then(|()| upload.finish()).map_err(|e| StoreError::io(&self.path(name), e))
    }

    pub fn read(&self, name: FileName) -> Result<Bytes> {
        self.read_framed(name)?.exact(&self.path(name))
    }

    /// Reads a whole file against its checksums, and returns its size.
    pub fn check(&self, name: FileName) -> Result<u64> {
        if !matches!(name, FileName::Text(_) | FileName::Documents(_) | FileName::Index(_)) {
            return Ok((self.read(name)?.len() + FRAME_BYTES) as u64);
        }
        let (sections, size) = open_all_sections(self, name)?;
        for section in sections {
            (0..section.count()).try_for_each(|block| section.read(block).map(drop))?;
        }
        Ok(size)
    }

    pub fn delete(&self, name: FileName) -> Result<()> {
        let path = self.path(name);
        self.storage.delete(&path).map_err(|error| StoreError::io(&path, error))
    }

    /// Once this returns the collection counts as dropped, even after a crash.
    pub fn mark_dropped(&self) -> Result<()> {
        match self.write(FileName::Dropped, &[]) {
            Ok(()) => Ok(()),
            // Listing makes sure that an earlier attempt's mark is on the disk.
            Err(StoreError::AlreadyExists { .. }) => self.files().map(drop),
            // Dropping is how a full disk gets room. With its manifests gone first,
            // a crash leaves a damaged collection and never one with a part missing.
            Err(StoreError::Full { .. }) => self.erase(),
            Err(error) => Err(error),
        }
    }

    /// Deletes every file: the manifests first and the drop mark last.
    pub fn erase(&self) -> Result<()> {
        self.delete_all(self.files()?.into_iter().map(|(name, _)| name))
    }

    pub fn delete_all(&self, names: impl IntoIterator<Item = FileName>) -> Result<()> {
        let paths: Vec<_> = names.into_iter().map(|name| self.path(name)).collect();
        self.storage.delete_all(&paths).map_err(|error| StoreError::io(&self.prefix, error))
    }

    pub fn size(&self, name: FileName) -> Result<u64> {
        Ok(self.open(name)?.size())
    }

    pub fn is_remote(&self) -> bool {
        self.storage.is_remote()
    }

    /// The parts may be of any folder of the same storage.
    pub fn prefetch(&self, wanted: Vec<Wanted>) -> Result<()> {
        self.storage.prefetch(wanted).map_err(|error| StoreError::io(&self.prefix, error))
    }

    pub fn whole(&self, name: FileName) -> Wanted {
        Wanted { name: self.path(name), part: None }
    }

    pub fn for_opening(&self, outline: &Outline) -> [Wanted; 2] {
        let Outline { size, front_end, back_start, .. } = *outline;
        let name = format!("{}/{}", self.prefix, outline.name);
        [0..front_end.min(size), back_start.min(size)..size]
            .map(|range| Wanted { name: name.clone(), part: Some((size, range)) })
    }

    /// Discards the cached copies of the files that are not kept.
    pub fn forget(&self, is_kept: impl Fn(FileName) -> bool) {
        self.storage.forget(&self.prefix, &|name| FileName::parse(name).is_some_and(&is_kept));
    }

    pub(crate) fn subfolders(&self) -> Result<Vec<String>> {
        Ok(self.storage.list(&self.prefix).map_err(|it| StoreError::io(&self.prefix, it))?.folders)
    }

    pub(crate) fn read_framed(&self, name: FileName) -> Result<Unframed> {
        let path = self.path(name);
        unframe(name, &path, &self.storage.read(&path).map_err(|error| unreadable(&path, error))?)
    }

    pub(crate) fn create(&self, name: FileName) -> Result<Box<dyn Upload>> {
        let path = self.path(name);
        self.storage.create(&path).map_err(|error| StoreError::io(&path, error))
    }

    pub(crate) fn open(&self, name: FileName) -> Result<Arc<dyn Object>> {
        let path = self.path(name);
        self.storage.open(&path).map_err(|error| unreadable(&path, error))
    }
}

fn unreadable(path: &str, error: std::io::Error) -> StoreError {
    match error.kind() {
        ErrorKind::NotFound => StoreError::damaged(path, "it is missing"),
        _ => StoreError::io(path, error),
    }
}
