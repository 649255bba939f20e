//! Checks on names, settings and documents.

use serde_json::Value;

use crate::types::parse_metadata;
use crate::{CollectionConfig, Document, EngineError, Limits, Metadata, Result};

pub fn new_collection_name(name: &str, limits: &Limits) -> Result<()> {
    within("the collection name", name.len(), "max_name_bytes", limits.name_bytes)?;
    collection_name(name)
}

/// A name is also a folder's, so it must be harmless on every file system.
pub fn collection_name(name: &str) -> Result<()> {
    within("the collection name", name.len(), "absolute", Limits::MOST_NAME_BYTES)?;
    let is_edge = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let is_plain = name.chars().all(|c| is_edge(c) || c == '-' || c == '.');
    if is_plain && name.starts_with(is_edge) && !name.ends_with('.') {
        return Ok(());
    }
    EngineError::invalid(format!(
        "{name:?} is not a collection name: use ASCII letters, digits, '_', '-' and '.', \
         with no '-' or '.' at the start and no '.' at the end"
    ))
}

pub fn config(config: &CollectionConfig) -> Result<()> {
    match config.index_budget {
        Some(share) if !(share > 0.0 && share.is_finite()) => EngineError::invalid(format!(
            "index_budget is {share}, but must be a share of the raw text above 0, such as 0.05"
        )),
        _ => Ok(()),
    }
}

/// Returns the metadata in its stored form.
pub fn document(position: usize, document: &Document, limits: &Limits) -> Result<Vec<u8>> {
    contents(document, limits)
        .map_err(|error| EngineError::bad_document(position, &document.id, error))
}

pub fn contents(document: &Document, limits: &Limits) -> Result<Vec<u8>> {
    within("its id", document.id.len(), "max_id_bytes", limits.id_bytes)?;
    within("its text", document.text.len(), "max_document_bytes", limits.document_bytes)?;
    if document.text.trim().is_empty() {
        return EngineError::invalid("its text is blank");
    }
    stored_metadata(&document.metadata, limits)
}

pub fn count(what: &str, count: usize, limits: &Limits) -> Result<()> {
    let limit = limits.documents_per_call;
    if count > limit {
        return EngineError::invalid(format!(
            "the call has {count} {what}, over the max_documents_per_call limit of {limit}"
        ));
    }
    Ok(())
}

pub fn within(what: &str, bytes: usize, name: &str, limit: usize) -> Result<()> {
    if bytes > limit {
        return EngineError::invalid(format!(
            "{what} has {bytes} bytes, over the {name} limit of {limit}"
        ));
    }
    Ok(())
}

pub fn stored_metadata(metadata: &Metadata, limits: &Limits) -> Result<Vec<u8>> {
    if metadata.is_empty() {
        return Ok(Vec::new());
    }
    let depth = limits.metadata_depth;
    if !metadata.values().all(|value| nests_within(value, depth.saturating_sub(1))) {
        return EngineError::invalid(format!(
            "its metadata is nested over the max_metadata_depth limit of {depth} deep"
        ));
    }
    let bytes = serde_json::to_vec(metadata).map_err(|e| EngineError::Internal(e.to_string()))?;
    within("its metadata", bytes.len(), "max_metadata_bytes", limits.metadata_bytes)?;
    // The JSON parser gives one key a meaning of its own, and would not read it back.
    if !parse_metadata(&bytes).is_ok_and(|read| read == *metadata) {
        return EngineError::invalid(
            "its metadata has a key that is reserved, starting with $serde_json",
        );
    }
    Ok(bytes)
}

fn nests_within(value: &Value, levels: usize) -> bool {
    match value {
        Value::Array(items) => levels > 0 && items.iter().all(|v| nests_within(v, levels - 1)),
        Value::Object(fields) => levels > 0 && fields.values().all(|v| nests_within(v, levels - 1)),
        _ => true,
    }
}
