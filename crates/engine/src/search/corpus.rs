//! What one search looks through: one collection, or the runs of several as if they were one.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use featherdex_index::{Found, Passage};

use crate::collection::Collection;
use crate::snapshot::Snapshot;
use crate::{EngineError, Result};

pub struct Corpus {
    /// With the first collection's settings.
    pub snapshot: Arc<Snapshot>,
    pub members: Vec<(Arc<Collection>, Arc<Snapshot>)>,
    /// For each run, its place among the members.
    origins: Vec<usize>,
}

impl Corpus {
    pub fn of(first: Arc<Collection>, others: Vec<Arc<Collection>>) -> Result<Self> {
        let snapshot = first.snapshot();
        let mut members = vec![(first, snapshot.clone())];
        members.extend(
            others.into_iter().map(|collection| (collection.clone(), collection.snapshot())),
        );
        for (collection, other) in &members {
            other.check_index()?;
            let (ours, theirs) = (&snapshot.settings, &other.settings);
            if ours.model_fingerprint != theirs.model_fingerprint
                || ours.dimension != theirs.dimension
            {
                return Err(EngineError::Precondition(format!(
                    "{:?} has the model {:?} and {:?} has another, {:?}, so their scores cannot be compared",
                    members[0].0.name, ours.model, collection.name, theirs.model
                )));
            }
        }
        if members.len() == 1 {
            return Ok(Self { origins: vec![0; snapshot.runs.len()], snapshot, members });
        }
        let all = members
            .iter()
            .enumerate()
            .flat_map(|(at, (_, it))| it.runs.iter().map(move |live| (at, live.clone())));
        let mut all: Vec<_> = all.collect();
        all.sort_by_key(|(_, live)| live.buffered().is_some());
        let (origins, runs) = all.into_iter().unzip();
        Ok(Self {
            snapshot: Arc::new(Snapshot { runs, ..Snapshot::clone(&snapshot) }),
            members,
            origins,
        })
    }

    pub fn first(&self) -> &Collection {
        &self.members[0].0
    }

    pub fn collection_of(&self, run: u32) -> &Collection {
        &self.members[self.origins[run as usize]].0
    }

    /// The run and the passages of a document of the first collection.
    pub fn find(&self, id: &str) -> Result<(u32, Range<u32>)> {
        let own = &self.members[0].1;
        let (run, document, _) = own.find(id)?.ok_or_else(|| EngineError::no_document(id))?;
        let serial = own.runs[run].run.serial();
        let at = self.snapshot.runs.iter().position(|live| live.run.serial() == serial);
        Ok((at.unwrap_or(run) as u32, own.runs[run].run.passages_of(document)))
    }
}

/// Counts each document's hits against a limit.
pub struct Quota<'a> {
    snapshot: &'a Snapshot,
    most: Option<usize>,
    taken: HashMap<(u32, u32), usize>,
}

impl<'a> Quota<'a> {
    pub fn new(snapshot: &'a Snapshot, most: Option<usize>) -> Self {
        Self { snapshot, most, taken: HashMap::new() }
    }

    /// Whether the passage's document has room for it, which it then takes.
    pub fn admits(&mut self, Passage { part, node }: Passage) -> bool {
        let Some(most) = self.most else { return true };
        let taken = self
            .taken
            .entry((part, self.snapshot.runs[part as usize].run.document_of(node)))
            .or_default();
        *taken += 1;
        *taken <= most
    }

    /// The runs and passages of the documents that have no room left.
    pub fn full(&self) -> impl Iterator<Item = (u32, Range<u32>)> {
        let full = self.taken.iter().filter(|&(_, &taken)| Some(taken) >= self.most);
        full.map(|(&(run, document), _)| {
            (run, self.snapshot.runs[run as usize].run.passages_of(document))
        })
    }

    /// The first `count` of `ranked` that it admits.
    pub fn top(mut self, ranked: impl IntoIterator<Item = Found>, count: usize) -> Vec<Found> {
        ranked.into_iter().filter(|found| self.admits(found.passage)).take(count).collect()
    }
}
