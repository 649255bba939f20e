//! A segment's keyword file.

use std::sync::OnceLock;

use featherdex_keyword::{KeywordError, KeywordIndex};
use featherdex_store::{FileName, Folder, StoreError, Wanted};

use crate::{EngineError, Result};

pub struct StoredKeywords {
    pub number: u64,
    pub file_bytes: u64,
    folder: Folder,
    passages: u32,
    index: OnceLock<KeywordIndex>,
}

impl StoredKeywords {
    pub fn open(folder: &Folder, number: u64, passages: u32) -> Result<Self> {
        let keywords = Self::unread(folder, number, passages, None)?;
        keywords.index()?;
        Ok(keywords)
    }

    /// It is read on first use, which a semantic search of a cold collection then never pays for.
    pub fn unread(
        folder: &Folder,
        number: u64,
        passages: u32,
        file_bytes: Option<u64>,
    ) -> Result<Self> {
        let file_bytes = file_bytes.map_or_else(|| folder.size(FileName::Keywords(number)), Ok)?;
        Ok(Self { number, file_bytes, folder: folder.clone(), passages, index: OnceLock::new() })
    }

    pub fn is_loaded(&self) -> bool {
        self.index.get().is_some()
    }

    pub fn index(&self) -> Result<&KeywordIndex> {
        if let Some(index) = self.index.get() {
            return Ok(index);
        }
        let name = FileName::Keywords(self.number);
        let (bytes, path) = (self.folder.read(name)?, self.folder.path(name));
        let index =
            KeywordIndex::from_bytes(&bytes).map_err(|error| StoreError::damaged(&path, error))?;
        if index.passages() != self.passages {
            return Err(StoreError::damaged(&path, "it does not match the text file").into());
        }
        Ok(self.index.get_or_init(|| index))
    }

    /// Fetches at once those that are not loaded yet.
    pub fn prefetch<'a>(all: impl Iterator<Item = &'a Self>) -> Result<()> {
        let unread: Vec<_> = all.filter(|it| !it.is_loaded()).collect();
        let wanted = unread.iter().map(|it| Wanted {
            name: it.folder.path(FileName::Keywords(it.number)),
            part: Some((it.file_bytes, 0..it.file_bytes)),
        });
        unread.first().map_or(Ok(()), |first| Ok(first.folder.prefetch(wanted.collect())?))
    }
}

impl From<KeywordError> for EngineError {
    fn from(error: KeywordError) -> Self {
        Self::Internal(error.to_string())
    }
}
