//! Short ways to make the usual messages.

use serde_json::Value as Json;

use crate::ValueError;
use crate::json::from_json;
use crate::v1::search_request::Input;
use crate::v1::{Document, Filter, SearchRequest};

impl Document {
    /// The server makes up an id if it is empty, but then the Add is not safe to retry.
    pub fn new(id: impl Into<String>, text: impl Into<String>) -> Self {
        Self { id: id.into(), text: text.into(), ..Self::default() }
    }

    /// Sets one key of its metadata.
    ///
    /// ```
    /// use featherdex_api::{fields_to_json, v1::Document};
    ///
    /// let document = Document::new("a", "Some text.").with("tags", vec!["x", "y"])?;
    /// assert_eq!(fields_to_json(document.metadata)?["tags"][1], "y");
    /// assert!(Document::new("b", "More.").with("views", u64::MAX).is_err());
    /// # Ok::<(), featherdex_api::ValueError>(())
    /// ```
    pub fn with(
        mut self,
        key: impl Into<String>,
        value: impl Into<Json>,
    ) -> Result<Self, ValueError> {
        self.metadata.insert(key.into(), from_json(value.into())?);
        Ok(self)
    }
}

impl Filter {
    /// An SQL condition on metadata. Give it users' values with [`Self::bind`], never by formatting.
    pub fn new(expression: impl Into<String>) -> Self {
        Self { expression: expression.into(), ..Self::default() }
    }

    /// Gives the parameter `:name` its value.
    pub fn bind(
        mut self,
        name: impl Into<String>,
        value: impl Into<Json>,
    ) -> Result<Self, ValueError> {
        self.parameters.insert(name.into(), from_json(value.into())?);
        Ok(self)
    }
}

impl SearchRequest {
    /// A semantic search with every option at its default.
    pub fn new(collection: impl Into<String>, query: impl Into<String>) -> Self {
        Self {
            collection: collection.into(),
            input: Some(Input::Query(query.into())),
            ..Self::default()
        }
    }
}
