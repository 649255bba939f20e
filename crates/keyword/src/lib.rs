//! BM25 over passages, with tantivy. An index holds terms and counts, and no text.

mod index;
mod score;
mod terms;

pub use index::{KeywordError, KeywordIndex, KeywordWriter};
pub use score::bm25;
