//! The set of collections: which there are, and how one is created, opened and dropped.

mod lake;
mod local;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use featherdex_store::{Folder, Manifest};

use crate::collection::Collection;
use crate::verify::{GoOn, Verdict};
use crate::{EngineError, Result};
pub use lake::Lake;
pub use local::Local;

/// A collection that cannot be opened keeps its name and its error, until it is dropped.
pub type Entry = Result<Arc<Collection>>;

/// Writes a collection's files into an empty folder, and checks them.
pub type Fill<'a> = Box<dyn FnOnce(&Folder) -> Result<()> + 'a>;

/// How much of what other processes have written a call must see.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    /// All but the last `refresh_every`.
    Recent,
    Newest,
}

/// Names have been validated.
pub trait Catalog: Send + Sync {
    fn entry(&self, name: &str, freshness: Freshness) -> Result<Entry>;

    /// In order, with `None` for those that are not open.
    fn all(&self) -> Result<Vec<(String, Option<Entry>)>>;

    fn open_ones(&self) -> Vec<(String, Entry)>;

    fn create(&self, name: &str, manifest: Manifest) -> Entry;

    /// Makes a collection of what `fill` writes and checks: all of it or, even after a crash, none.
    fn restore(&self, name: &str, fill: Fill) -> Entry;

    /// Works on a damaged collection too.
    fn remove(&self, name: &str) -> Result<()>;

    /// What kept it from opening may have been mended since.
    fn reopen(&self, name: &str) -> Entry;

    fn verify_unopened(&self, name: &str, go_on: GoOn) -> Result<Verdict>;

    /// Called several times a second, before the open collections get their upkeep.
    fn tend(&self) {}
}

fn open_guarded<T>(name: &str, open: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(open))
        .unwrap_or_else(|_| Err(EngineError::Internal("opening the collection panicked".into())))
        .inspect_err(
            |error| tracing::error!(collection = name, %error, "cannot open the collection"),
        )
}
