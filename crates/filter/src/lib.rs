//! An SQL condition over a document's metadata. docs/search.md describes the language.
//!
//! A [`Filter`] names the [`Field`]s that it reads, and is given each document's [`Cell`]s for them.

mod cell;
mod compile;
mod condition;
mod error;
mod field;
mod tokens;

pub use cell::Cell;
use condition::Condition;
pub use error::FilterError;
pub use field::Field;

pub type Parameters = serde_json::Map<String, serde_json::Value>;

#[derive(Debug)]
pub struct Filter {
    condition: Condition,
    fields: Vec<Field>,
}

impl Filter {
    pub fn parse(expression: &str, parameters: &Parameters) -> Result<Self, FilterError> {
        compile::compile(expression, parameters).map_err(|error| error.in_text(expression))
    }

    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// `row` has a cell for each of [`Self::fields`]. As in SQL, an unknown outcome is no match.
    pub fn matches(&self, row: &[&Cell]) -> bool {
        self.condition.holds(row) == Some(true)
    }
}
