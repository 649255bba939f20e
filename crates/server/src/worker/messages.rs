//! Between worker.proto's messages and the encoder's types, for both ends.

use featherdex_api::v1;
use featherdex_encoder::{Encoder, Input, Priority, Role, Weights};

pub const MOST_TEXTS: usize = 4096;

pub fn weights_to(weights: Option<Weights>) -> v1::Weights {
    match weights {
        Some(Weights::Int8) => v1::Weights::Int8,
        Some(Weights::Float) => v1::Weights::Float,
        None => v1::Weights::Unspecified,
    }
}

pub fn weights_from(weights: v1::Weights) -> Option<Weights> {
    match weights {
        v1::Weights::Int8 => Some(Weights::Int8),
        v1::Weights::Float => Some(Weights::Float),
        v1::Weights::Unspecified => None,
    }
}

pub fn kind_to(priority: Priority) -> v1::WorkKind {
    match priority {
        Priority::Search => v1::WorkKind::Search,
        Priority::Write => v1::WorkKind::Write,
        Priority::Upkeep => v1::WorkKind::Upkeep,
    }
}

pub fn kind_from(kind: v1::WorkKind) -> Priority {
    match kind {
        v1::WorkKind::Unspecified | v1::WorkKind::Search => Priority::Search,
        v1::WorkKind::Write => Priority::Write,
        v1::WorkKind::Upkeep => Priority::Upkeep,
    }
}

pub fn text_to(input: &Input) -> v1::Text {
    let role = match input.role {
        Role::Query => v1::TextRole::Query,
        Role::Passage => v1::TextRole::Passage,
    };
    v1::Text {
        text: input.text.to_string(),
        role: role.into(),
        query: input.query.as_deref().map(str::to_owned),
    }
}

pub fn text_from(text: &v1::Text, encoder: &Encoder) -> featherdex_engine::Result<Input> {
    let role = match crate::convert::known("role", text.role)? {
        v1::TextRole::Query => Role::Query,
        v1::TextRole::Unspecified | v1::TextRole::Passage => Role::Passage,
    };
    Ok(text
        .query
        .as_ref()
        .map_or_else(|| encoder.input(&text.text, role), |query| encoder.pair(query, &text.text)))
}
