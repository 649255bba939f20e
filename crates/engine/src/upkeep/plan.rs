//! Decides what a round of upkeep rewrites.
//!
//! Segments merge only if they share a codebook, since merging copies their
//! codes. Moving passages to a new codebook means embedding them again.

use std::collections::BTreeMap;
use std::sync::Arc;

use featherdex_index::{CodebookShape, Codes, MIN_CODE_BYTES, spread};
use featherdex_store::Folder;

use super::budget::Budget;
use crate::DiskUsage;
use crate::run::{Indexed, StoredCodebook};
use crate::snapshot::{LiveRun, Snapshot};

/// Past this a segment is rebuilt without its deleted passages.
const MOST_DELETED: f64 = 0.05;
/// A segment joins a merge of at least 1/this its size, so each passage is rewritten
/// about once for each doubling of the collection.
const MERGE_RATIO: f64 = 1.25;
/// Smaller segments compress badly and rebuild in a moment, so they always join.
pub const SMALL_SEGMENT: u64 = 2048;
/// A codebook trained on fewer is replaced each time its passages grow by `GROWTH`.
/// That re-embeds at most 4/3 × 4 × 6,000 = 32,000 passages in all.
const MATURE: u64 = 6000;
const GROWTH: u64 = 4;
const FIRST_RETRAINING: u64 = 64;
/// Codes this much worse than the codebook's usual show other subject matter.
const DRIFT: f32 = 1.18;
/// Fewer drifted passages do not pay for a codebook.
const LEAST_DRIFTED: u64 = 2048;
/// Codes this much longer, once the budget allows them, about halve the recomputes.
const LONGER_CODES: f64 = 1.4;
/// Shorter codes mean embedding everything again, so new ones leave part of the
/// budget for texts that turn out shorter: some during an import, more once it has happened.
const HEADROOM_WHILE_BUSY: f64 = 0.03;
const HEADROOM_AFTER_SHRINKING: f64 = 0.15;
/// Every search prepares its query once for each.
const MOST_CODEBOOKS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    /// Writes go on, so only what they force is done.
    Busy,
    Idle,
    Compact,
}

/// Runs that become one new segment.
#[derive(Clone)]
pub struct Group {
    pub runs: Vec<usize>,
    pub coding: Coding,
}

#[derive(Clone)]
pub enum Coding {
    Reuse(Arc<StoredCodebook>),
    Train(CodebookShape),
}

pub struct Planner<'a> {
    pub snapshot: &'a Snapshot,
    pub budget: &'a Budget,
    pub occasion: Occasion,
    /// False when the collection's model is not available.
    pub can_embed: bool,
}

impl Planner<'_> {
    /// The groups always cover the whole buffer.
    pub fn groups(&self) -> Vec<Group> {
        let codebooks = self.snapshot.codebooks();
        let mut buffer: Vec<usize> =
            (self.snapshot.segments().count()..self.snapshot.runs.len()).collect();
        let best = self.best_for(&buffer, &codebooks);

        let mut drifted =
            self.segments(|it| it.codes().error() > DRIFT * it.codebook.codebook.usual_error());
        let buffer_drifted =
            best.as_ref().is_some_and(|(it, error)| *error > DRIFT * it.codebook.usual_error());
        if buffer_drifted {
            drifted.extend(&buffer);
        }
        let mut groups = Vec::new();
        if self.can_embed
            && codebooks.len() < MOST_CODEBOOKS
            && self.passages(&drifted) >= LEAST_DRIFTED
        {
            buffer.retain(|_| !buffer_drifted);
            groups.push(self.retrained(drifted));
        }

        for codebook in codebooks {
            let mut family = self.segments(|it| it.codebook.number == codebook.number);
            family.retain(|run| !groups.iter().any(|group| group.runs.contains(run)));
            let is_best = best.as_ref().is_some_and(|(best, _)| best.number == codebook.number);
            let incoming = if is_best { std::mem::take(&mut buffer) } else { Vec::new() };
            groups.push(self.regroup(codebook, family, incoming));
        }
        groups.push(self.retrained(buffer));
        groups.retain(|group| !group.runs.is_empty());
        groups
    }

    /// The least that empties the buffer. It merges nothing and embeds nothing.
    pub fn buffer_alone(&self) -> Vec<Group> {
        let runs: Vec<usize> =
            (self.snapshot.segments().count()..self.snapshot.runs.len()).collect();
        vec![match self.best_for(&runs, &self.snapshot.codebooks()) {
            Some((codebook, _)) => Group { runs, coding: Coding::Reuse(codebook) },
            None => self.retrained(runs),
        }]
    }

    /// What brings an index that is over its budget back under, or as near as can be.
    pub fn shrinking(&self) -> Vec<Group> {
        let usage = DiskUsage::of(self.snapshot);
        if !self.budget.is_exceeded_by(usage.budgeted()) || !self.snapshot.buffer().is_empty() {
            return Vec::new();
        }
        let code_bytes = |it: &Indexed| it.codebook.codebook.code_bytes() as u64;
        let live_codes =
            self.snapshot.segments().map(|(live, it)| live.passages() * code_bytes(it)).sum();
        let codebooks = self.snapshot.codebooks();
        let bare = self.budget.bare_bytes(live_codes, usage.codebooks)
            + 200 * (codebooks.len() as u64 - 1);
        let is_hopeless = self.budget.is_exceeded_by(self.budget.least_bytes());
        let has_long_codes = !self.segments(|it| code_bytes(it) > MIN_CODE_BYTES as u64).is_empty();
        if self.can_embed && self.budget.is_exceeded_by(bare) && (has_long_codes || !is_hopeless) {
            let shape = self.budget.shape(self.snapshot.passages(), HEADROOM_AFTER_SHRINKING);
            return vec![Group { runs: self.segments(|_| true), coding: Coding::Train(shape) }];
        }
        if self.budget.is_exceeded_by(bare) && usage.graph == 0 {
            return Vec::new();
        }
        let whole_family = |codebook: Arc<StoredCodebook>| Group {
            runs: self.segments(|it| it.codebook.number == codebook.number),
            coding: Coding::Reuse(codebook),
        };
        codebooks.into_iter().map(whole_family).collect()
    }

    /// What all codes and codebooks will take once `groups` are built.
    pub fn coded_bytes(&self, groups: &[Group]) -> u64 {
        let (mut codes, mut codebooks) = (0, BTreeMap::new());
        for (run, (_, kept)) in self.snapshot.segments().enumerate() {
            if !groups.iter().any(|group| group.runs.contains(&run)) {
                codes += kept.segment.sizes.codes;
                codebooks.insert(kept.codebook.number, kept.codebook.file_bytes);
            }
        }
        for group in groups {
            let passages = self.passages(&group.runs);
            match &group.coding {
                Coding::Reuse(stored) => {
                    codes += passages * stored.codebook.code_bytes() as u64;
                    codebooks.insert(stored.number, stored.file_bytes);
                }
                Coding::Train(shape) => {
                    let codebook = shape.stored_bytes(passages as usize) + Folder::FRAME_BYTES;
                    codes += passages * shape.code_bytes as u64 + codebook as u64;
                }
            }
        }
        codes + codebooks.values().sum::<u64>()
    }

    fn retrained(&self, runs: Vec<usize>) -> Group {
        let headroom = if self.occasion == Occasion::Busy { HEADROOM_WHILE_BUSY } else { 0.0 };
        Group { coding: Coding::Train(self.budget.shape(self.passages(&runs), headroom)), runs }
    }

    /// What to rewrite of one codebook's segments, together with `incoming` buffer runs.
    fn regroup(
        &self,
        codebook: Arc<StoredCodebook>,
        mut family: Vec<usize>,
        incoming: Vec<usize>,
    ) -> Group {
        let size = self.passages(&family) + self.passages(&incoming);
        if self.can_embed && self.no_longer_suits(&codebook, size) {
            return self.retrained([family, incoming].concat());
        }
        let runs = &self.snapshot.runs;
        let is_compact = self.occasion == Occasion::Compact;
        let most_deleted = if is_compact { 0.0 } else { MOST_DELETED };
        let mut chosen: Vec<usize> =
            family.extract_if(.., |&mut run| runs[run].deleted_share() > most_deleted).collect();
        chosen.extend(incoming);
        let is_lone_segment = family.len() == 1 && self.passages(&chosen) == 0;
        family.sort_by_key(|&run| runs[run].passages());
        for run in family.into_iter().filter(|_| !is_lone_segment) {
            let gathered = self.passages(&chosen);
            let reach = SMALL_SEGMENT.max((gathered as f64 * MERGE_RATIO) as u64);
            if is_compact || (gathered > 0 && runs[run].passages() <= reach) {
                chosen.push(run);
            }
        }
        Group { runs: chosen, coding: Coding::Reuse(codebook) }
    }

    fn no_longer_suits(&self, stored: &StoredCodebook, passages: u64) -> bool {
        let trained_on = stored.codebook.trained_on() as u64;
        let is_outgrown =
            trained_on < MATURE && passages >= FIRST_RETRAINING.max(trained_on * GROWTH);
        let shape = self.budget.shape(passages, 0.0);
        let allowed = shape.max_stored_bytes as u64;
        let is_oversized =
            passages < MATURE.min(trained_on / GROWTH) && stored.file_bytes > 2 * allowed + 100;
        let is_cramped =
            shape.code_bytes as f64 >= LONGER_CODES * stored.codebook.code_bytes() as f64;
        is_outgrown || is_oversized || is_cramped
    }

    /// The codebook that codes a sample of the buffer best, and its error there.
    fn best_for(
        &self,
        buffer: &[usize],
        codebooks: &[Arc<StoredCodebook>],
    ) -> Option<(Arc<StoredCodebook>, f32)> {
        let dimension = codebooks.first()?.codebook.dimension();
        let buffered = buffer.iter().filter_map(|&run| self.snapshot.runs[run].buffered());
        let vectors: Vec<&[f32]> =
            buffered.flat_map(|it| it.batch.vectors.chunks_exact(dimension)).collect();
        let sample: Vec<&[f32]> = spread(vectors.len(), 128).map(|at| vectors[at]).collect();
        let error = |it: &Arc<StoredCodebook>| {
            Codes::new(&it.codebook, &it.codebook.encode(&sample)).error()
        };
        codebooks.iter().map(|it| (it.clone(), error(it))).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn segments(&self, wanted: impl Fn(&Indexed) -> bool) -> Vec<usize> {
        let numbered = self.snapshot.segments().enumerate();
        numbered.filter(|(_, (_, indexed))| wanted(indexed)).map(|(run, _)| run).collect()
    }

    fn passages(&self, runs: &[usize]) -> u64 {
        runs.iter().map(|&run| &self.snapshot.runs[run]).map(LiveRun::passages).sum()
    }
}
