//! Documents and collection settings, as callers see them.

pub type Metadata = serde_json::Map<String, serde_json::Value>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Document {
    /// Generated on adding, when empty.
    pub id: String,
    pub text: String,
    pub metadata: Metadata,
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
