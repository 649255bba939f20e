//! A segment's keyword file.

use featherdex_keyword::{KeywordError, KeywordIndex};
use featherdex_store::{FileName, Folder, StoreError};

use crate::{EngineError, Result};

pub struct StoredKeywords {
    pub number: u64,
    pub index: KeywordIndex,
    pub file_bytes: u64,
}

impl StoredKeywords {
    pub fn open(folder: &Folder, number: u64, passages: u32) -> Result<Self> {
        let name = FileName::Keywords(number);
        let (bytes, path) = (folder.read(name)?, folder.path(name));
        let index =
            KeywordIndex::from_bytes(&bytes).map_err(|error| StoreError::damaged(&path, error))?;
        if index.passages() != passages {
            return Err(StoreError::damaged(&path, "it does not match the text file").into());
        }
        Ok(Self { number, index, file_bytes: (bytes.len() + Folder::FRAME_BYTES) as u64 })
    }
}

impl From<KeywordError> for EngineError {
    fn from(error: KeywordError) -> Self {
        Self::Internal(error.to_string())
    }
}
