//! One round: from a snapshot and a plan to the next snapshot, with its files written.

use std::sync::atomic::Ordering;

use featherdex_encoder::Cancel;

use super::Budget;
use super::plan::{Coding, Group, Occasion, Planner};
use crate::collection::Collection;
use crate::run::Run;
use crate::snapshot::{LiveRun, Snapshot};
use crate::{EngineError, Result};

pub type Plan = fn(&Planner) -> Vec<Group>;

pub struct Round<'a> {
    pub collection: &'a Collection,
    pub snapshot: &'a Snapshot,
    pub occasion: Occasion,
    pub cancel: &'a Cancel,
    /// The snapshot is not the collection's yet, so sweeps must spare its files.
    pub is_shadow: bool,
}

impl Round<'_> {
    /// `None` if the plan leaves part of the buffer out. Nothing is committed.
    pub fn build(&self, plan: Plan) -> Result<Option<Snapshot>> {
        let (snapshot, budget) = (self.snapshot, self.budget());
        let mut planner =
            Planner { snapshot, budget: &budget, occasion: self.occasion, can_embed: true };
        let mut groups = self.on_all_cores(|| plan(&planner));
        let needs_model = |group: &Group| {
            matches!(group.coding, Coding::Train(_))
                && group.runs.iter().any(|&run| snapshot.runs[run].indexed().is_some())
        };
        // Asked only now, because asking loads the model.
        if groups.iter().any(needs_model) && self.collection.encoder(snapshot).is_err() {
            planner.can_embed = false;
            groups = self.on_all_cores(|| plan(&planner));
        }

        let mut rewritten = vec![false; snapshot.runs.len()];
        groups.iter().flat_map(|group| &group.runs).for_each(|&run| rewritten[run] = true);
        let kept = snapshot.runs.iter().zip(rewritten).filter(|(_, rewritten)| !rewritten);
        let mut next =
            Snapshot { runs: kept.map(|(live, _)| live.clone()).collect(), ..snapshot.clone() };
        if !next.buffer().is_empty() {
            return Ok(None);
        }
        let coded_bytes = planner.coded_bytes(&groups);
        let passages =
            groups.iter().flat_map(|group| &group.runs).map(|&run| snapshot.runs[run].passages());
        let mut task = self.collection.indexing.begin(passages.sum());
        for group in &groups {
            let built = self.rebuild(group, coded_bytes, &mut task)?;
            next.runs.extend(built.map(|indexed| LiveRun::whole(Run::Indexed(indexed.into()))));
        }
        self.refresh_side_files(&mut next)?;
        self.refresh_hubs(&mut next)?;
        Ok(Some(next))
    }

    pub(super) fn budget(&self) -> Budget {
        Budget::new(self.snapshot)
    }

    pub(super) fn take_number(&self) -> u64 {
        let mut numbers = self.collection.numbers.lock();
        let number = numbers.next;
        numbers.next += 1;
        if self.is_shadow {
            numbers.spared.insert(number);
        }
        number
    }

    pub(super) fn on_all_cores<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.collection.shared.build_threads.install(work)
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.cancel.is_cancelled() || self.collection.closing.load(Ordering::Relaxed)
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.is_stopped() { Err(EngineError::CANCELLED) } else { Ok(()) }
    }
}
