//! Documents and collection settings, as callers see them.

use featherdex_store::LoggedDocument;

use crate::{EngineError, Result};

pub type Metadata = serde_json::Map<String, serde_json::Value>;

pub(crate) fn parse_metadata(stored: &[u8]) -> Result<Metadata> {
    if stored.is_empty() {
        return Ok(Metadata::new());
    }
    serde_json::from_slice(stored)
        .map_err(|error| EngineError::Internal(format!("stored metadata: {error}")))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Document {
    /// Generated on adding, when empty.
    pub id: String,
    pub text: String,
    pub metadata: Metadata,
}

impl Document {
    pub(crate) fn from_stored(stored: LoggedDocument) -> Result<Self> {
        Ok(Self { metadata: parse_metadata(&stored.metadata)?, id: stored.id, text: stored.text })
    }
}

/// What happens to a document that is longer than the model reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LongText {
    #[default]
    Split,
    Truncate,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CollectionConfig {
    /// The server's default when empty.
    pub model: String,
    pub long_text: LongText,
    /// A share of the raw text.
    pub index_budget: Option<f64>,
    pub keyword_index: bool,
    pub hub_cache_bytes: u64,
}

impl CollectionConfig {
    pub(crate) fn of(settings: &featherdex_store::StoredSettings) -> Self {
        Self {
            model: settings.model.clone(),
            long_text: if settings.truncate { LongText::Truncate } else { LongText::Split },
            index_budget: settings.index_budget,
            keyword_index: settings.keyword_index,
            hub_cache_bytes: settings.hub_cache_bytes,
        }
    }
}
