use std::io;
use std::path::PathBuf;

pub type Result<T> = std::result::Result<T, StoreError>;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{file} is damaged: {reason}")]
    Damaged { file: String, reason: String },
    #[error(
        "{file} has format version {found}, but this build reads up to {}; upgrade Featherdex",
        crate::FORMAT_VERSION
    )]
    NewerFormat { file: String, found: u16 },
    #[error("{file} already exists")]
    AlreadyExists { file: String },
    #[error("no space left to write {file}; free some and try again")]
    Full { file: String },
    #[error("the data folder {0} is in use by another process; stop it or choose another folder")]
    Locked(PathBuf),
    #[error("cannot reach {file} in the store: {source}")]
    Unreachable { file: String, source: io::Error },
    #[error(
        "the store did not confirm {file}, so this change may or may not have been made: {cause}"
    )]
    Uncertain { file: String, cause: String },
    #[error("cannot access {file}: {source}")]
    Io { file: String, source: io::Error },
}

impl StoreError {
    pub fn damaged(file: &str, reason: impl ToString) -> Self {
        Self::Damaged { file: file.to_owned(), reason: reason.to_string() }
    }

    pub fn io(file: &str, source: io::Error) -> Self {
        let file = file.to_owned();
        match source.kind() {
            io::ErrorKind::AlreadyExists => Self::AlreadyExists { file },
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full { file },
            io::ErrorKind::NotConnected => Self::Unreachable { file, source },
            io::ErrorKind::UnexpectedEof => Self::damaged(&file, "it is cut short"),
            io::ErrorKind::InvalidData => {
                Self::damaged(&file, format!("the disk cannot read it ({source})"))
            }
            _ => Self::Io { file, source },
        }
    }
}
