//! The engine on a real disk, with a stand-in encoder that is fast, countable and can misbehave.
#![allow(clippy::unwrap_used)]

mod budgets;
mod bulk;
mod crash_points;
mod faults;
mod filters;
mod full_disk;
mod history;
mod models;
mod recovery;
mod retrieval;
mod searching;
mod shared;
mod shared_store;
mod support;
