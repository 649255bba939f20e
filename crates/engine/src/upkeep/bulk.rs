//! The parts of a round that a bulk build uses.

use std::sync::Arc;

use featherdex_encoder::Cancel;
use featherdex_index::Passage;
use featherdex_store::Head;

use super::plan::{Coding, Group, Occasion};
use super::round::Round;
use crate::collection::Collection;
use crate::remote::retry;
use crate::run::{Indexed, Run, StoredCodebook};
use crate::snapshot::{LiveRun, Snapshot};
use crate::{EngineError, Result};

/// Of an index budget, in case the rest is shorter than the sample.
const HEADROOM: f64 = 0.05;

impl<'a> Round<'a> {
    /// `snapshot` is all buffer.
    pub fn for_bulk(
        collection: &'a Collection,
        snapshot: &'a Snapshot,
        cancel: &'a Cancel,
    ) -> Self {
        Self { collection, snapshot, occasion: Occasion::Compact, cancel, is_shadow: false }
    }

    pub fn train_shared_codebook(&self, expected_passages: u64) -> Result<()> {
        let runs = self.snapshot.runs.iter().zip(0..);
        let passages = runs.flat_map(|(live, part)| {
            live.live_documents()
                .flat_map(move |(_, nodes)| nodes.map(move |node| Passage { part, node }))
        });
        let shape = self.budget().shape(expected_passages, HEADROOM);
        self.train_codebook(&passages.collect::<Vec<_>>(), shape).map(drop)
    }

    /// The whole buffer as one segment, if it has anything.
    pub fn seal(
        &self,
        codebook: &Arc<StoredCodebook>,
        expected_passages: u64,
    ) -> Result<Option<Indexed>> {
        let passages = self.snapshot.passages();
        let group = Group {
            runs: (0..self.snapshot.runs.len()).collect(),
            coding: Coding::Reuse(codebook.clone()),
        };
        let coded_bytes = passages * codebook.codebook.code_bytes() as u64
            + codebook.file_bytes * passages / expected_passages.max(passages).max(1);
        let built =
            self.rebuild(&group, coded_bytes, &mut self.collection.indexing.begin(passages))?;
        let runs = built.into_iter().map(|indexed| LiveRun::whole(Run::Indexed(indexed.into())));
        let mut next = Snapshot { runs: runs.collect(), ..self.snapshot.clone() };
        self.refresh_side_files(&mut next)?;
        Ok(next.segments().next().map(|(_, indexed)| indexed.clone()))
    }
}

impl Collection {
    /// One commit, of the buffer as a segment and of whatever `append` adds after that.
    pub fn append_segments(
        &self,
        mut append: impl FnMut(&mut Snapshot) -> Result<()>,
        edit: &dyn Fn(&mut Head) -> Result<()>,
        cancel: &Cancel,
    ) -> Result<()> {
        retry(|| {
            let (mut files, snapshot) = (self.wait_for_files(cancel)?, self.snapshot());
            snapshot.check_index()?;
            let round = Round {
                collection: self,
                snapshot: &snapshot,
                occasion: Occasion::Busy,
                cancel,
                is_shadow: false,
            };
            let unplanned = || EngineError::Internal("a round left documents out".into());
            let mut next = round.build(|planner| planner.buffer_alone())?.ok_or_else(unplanned)?;
            append(&mut next)?;
            self.publish(&mut files, next.describe()?, next, edit)
        })
    }
}
