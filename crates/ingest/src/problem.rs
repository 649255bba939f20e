/// Why a file or row gave no document, or something to know about one that did.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("it has no text")]
    Blank,
    /// Nothing is lost.
    #[error("{0}")]
    Notice(String),
    /// No failure in a folder, though it may be rows that need `--text-column`.
    #[error("it is JSON with no text field, such as a settings file, and is left out")]
    NoTextField,
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("its type is not known; name it with --format")]
    UnknownFormat,
    #[error("its name is not valid Unicode, so it cannot be an id")]
    BadName,
    #[error("it is not valid {tried}; name its encoding with --encoding. It may be {guess}")]
    BadEncoding { tried: &'static str, guess: &'static str },
    #[error(
        "it has zero bytes, so it is binary, or UTF-16 that needs --encoding utf-16le or utf-16be"
    )]
    Binary,
    #[error("it is over the limit of {0} bytes")]
    TooLarge(u64),
    #[error("it is not valid {format}: {reason}")]
    Malformed { format: &'static str, reason: String },
    #[error("it has no column for the {role}{}; name one with --{role}-column. Its columns are {found:?}", wanted.as_ref().map_or(String::new(), |name| format!(" called {name:?}")))]
    NoColumn { role: &'static str, wanted: Option<String>, found: Vec<String> },
    #[error("its parser gave up: {0}. The file is damaged, or too large or complex")]
    Crashed(String),
    #[error("{0}")]
    Other(String),
}

impl Problem {
    /// Whether something that the user wanted in is left out.
    pub fn is_loss(&self) -> bool {
        !matches!(self, Self::Blank | Self::Notice(_) | Self::NoTextField)
    }

    pub(crate) fn malformed(format: &'static str, reason: impl ToString) -> Self {
        let mut reason = reason.to_string();
        reason.truncate(reason.floor_char_boundary(200));
        Self::Malformed { format, reason }
    }
}
