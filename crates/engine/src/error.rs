use std::sync::Arc;

use featherdex_encoder::{EmbedError, LoadError};
use featherdex_store::StoreError;

pub type Result<T> = std::result::Result<T, EngineError>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum EngineError {
    #[error("{0}")]
    InvalidArgument(String),
    #[error("there is no collection named {0:?}")]
    NotFound(String),
    #[error("a collection named {0:?} already exists")]
    AlreadyExists(String),
    #[error("there is no document with the id {0:?}")]
    NoDocument(String),
    /// The call is sound, but the collection is not in a state to answer it.
    #[error("{0}")]
    Precondition(String),
    #[error(
        "the reply would be over the max_reply_bytes limit of {limit}; ask for less at a time, or use GetStream"
    )]
    ReplyTooLarge { limit: usize },
    #[error(
        "collection {collection:?} was embedded with the model {model:?}, but {cause}. Get and \
         export still work. To search or add, declare the original model in the server's settings, \
         or move to another with `featherdex reindex {collection} --model NAME`"
    )]
    ModelMismatch { collection: String, model: String, cause: String },
    #[error(transparent)]
    Load(#[from] Arc<LoadError>),
    #[error(transparent)]
    Store(Arc<StoreError>),
    #[error("{error}. {advice}")]
    Advised { error: Box<Self>, advice: &'static str },
    #[error(transparent)]
    Embed(#[from] EmbedError),
    #[error("another writer keeps changing the collection, and nothing was written; try again")]
    Conflict,
    #[error("internal error: {0}")]
    Internal(String),
}

impl EngineError {
    pub(crate) const CANCELLED: Self = Self::Embed(EmbedError::Cancelled);

    /// Refuses a whole Add because of the document at `position`.
    pub fn bad_document(position: usize, id: &str, cause: impl std::fmt::Display) -> Self {
        let id = &id[..id.floor_char_boundary(80)];
        Self::InvalidArgument(format!(
            "documents[{position}] (id {id:?}): {cause}; nothing was written"
        ))
    }

    pub(crate) fn no_document(id: &str) -> Self {
        Self::NoDocument(id[..id.floor_char_boundary(200)].to_owned())
    }

    /// Without any advice.
    pub fn cause(&self) -> &Self {
        if let Self::Advised { error, .. } = self { error.cause() } else { self }
    }

    pub(crate) fn advised(self, advice: &'static str) -> Self {
        Self::Advised { error: Box::new(self), advice }
    }

    pub(crate) fn is_damage(&self) -> bool {
        matches!(self.cause(), Self::Store(error) if matches!(**error, StoreError::Damaged { .. }))
    }

    /// Whether trying again cannot help, because of what a file holds.
    pub(crate) fn is_unreadable(&self) -> bool {
        self.is_damage()
            || matches!(self.cause(), Self::Store(error) if matches!(**error, StoreError::NewerFormat { .. }))
    }

    pub(crate) fn invalid<T>(message: impl Into<String>) -> Result<T> {
        Err(Self::InvalidArgument(message.into()))
    }
}

impl From<StoreError> for EngineError {
    fn from(error: StoreError) -> Self {
        Self::Store(Arc::new(error))
    }
}
