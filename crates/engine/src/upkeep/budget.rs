//! Shares the index's bytes among codes, codebooks and graph.

use featherdex_index::{Codebook, CodebookShape, MIN_CODE_BYTES};
use featherdex_store::Folder;

use crate::DiskUsage;
use crate::snapshot::Snapshot;

/// Without a budget: one bit for each of the default model's 384 dimensions, and the factors.
const DEFAULT_CODE_BYTES: f64 = 52.0;
const DEFAULT_TOTAL_BYTES: f64 = 66.0;
/// A default graph gives way to a small collection's codebook only this far.
const LEAST_DEFAULT_GRAPH_BYTES: f64 = 11.0;
/// More edges than this buys gain nothing.
const MOST_GRAPH_BYTES: f64 = 48.0;
/// Below this a passage, longer codes and a scan beat shorter codes and a graph.
const GRAPH_FROM_BYTES: f64 = 60.0;
const CODE_SHARE_BESIDE_GRAPH: f64 = 0.8;
/// A byte a passage spent on the codebook gains more than one spent on the code, up to about here.
const MOST_CODEBOOK_BYTES: f64 = 8.0;
const MOST_CODEBOOK_SHARE: f64 = 0.2;
/// Left unspent, so that a few deletes or short texts do not force a rebuild.
const SLACK: f64 = 0.015;

pub struct Budget {
    dimension: usize,
    passages: f64,
    /// The share of passages that are not the first of their document.
    continuing: f64,
    text_bytes: f64,
    limit: Option<f64>,
}

impl Budget {
    /// For the snapshot's live passages, buffered ones included.
    pub fn new(snapshot: &Snapshot) -> Self {
        let (text_bytes, passages) =
            (snapshot.text_bytes() as f64, snapshot.passages().max(1) as f64);
        Self {
            dimension: snapshot.dimension(),
            passages,
            continuing: (snapshot.passages() - snapshot.documents()) as f64 / passages,
            text_bytes,
            limit: snapshot.settings.index_budget.map(|share| share * text_bytes),
        }
    }

    /// The codes and codebook for a group of `passages` that gets its own codebook.
    /// They leave `headroom`, a share of the budget, for texts that turn out shorter.
    pub fn shape(&self, passages: u64, headroom: f64) -> CodebookShape {
        let count = passages.max(1) as f64;
        let shape = |code_bytes: f64, codebook_bytes: f64| CodebookShape {
            dimension: self.dimension,
            code_bytes: (code_bytes as usize)
                .clamp(MIN_CODE_BYTES, Codebook::max_code_bytes(self.dimension)),
            max_stored_bytes: codebook_bytes as usize,
        };
        let Some(each) = self.each() else {
            return shape(DEFAULT_CODE_BYTES, MOST_CODEBOOK_BYTES * count);
        };
        let each = each * (1.0 - headroom)
            - self.offset_bytes(count) / count
            - Folder::FRAME_BYTES as f64 / count;
        let for_codebook =
            MOST_CODEBOOK_BYTES.min(each * MOST_CODEBOOK_SHARE).min(each - MIN_CODE_BYTES as f64);
        let codebook = shape(0.0, for_codebook * count).stored_bytes(passages as usize) as f64;
        let rest = each - codebook / count;
        shape(if rest < GRAPH_FROM_BYTES { rest } else { rest * CODE_SHARE_BESIDE_GRAPH }, codebook)
    }

    /// The graph's bytes for a segment of `passages` with `offset_bytes` of its own,
    /// when the codes and codebooks of the whole collection take `coded_bytes`.
    pub fn graph_bytes(&self, passages: usize, offset_bytes: u64, coded_bytes: u64) -> usize {
        let spent = offset_bytes as f64 / passages as f64 + coded_bytes as f64 / self.passages;
        let each = match self.each() {
            Some(each) => each - spent,
            None => (DEFAULT_TOTAL_BYTES - spent).max(LEAST_DEFAULT_GRAPH_BYTES),
        };
        (each.min(MOST_GRAPH_BYTES) * passages as f64) as usize
    }

    pub fn is_exceeded_by(&self, bytes: u64) -> bool {
        self.limit.is_some_and(|limit| bytes as f64 > limit)
    }

    /// The size of one segment with no graph, given its codes and codebooks.
    pub fn bare_bytes(&self, code_bytes: u64, codebook_bytes: u64) -> u64 {
        code_bytes + codebook_bytes + self.offset_bytes(self.passages) as u64
    }

    pub fn least_bytes(&self) -> u64 {
        let codebook = CodebookShape::MIN_STORED_BYTES + Folder::FRAME_BYTES;
        self.bare_bytes(self.passages as u64 * MIN_CODE_BYTES as u64, codebook as u64)
    }

    pub fn smallest_share_if_unmet(&self, snapshot: &Snapshot) -> Option<f64> {
        let is_met = snapshot.buffer().is_empty()
            && !self.is_exceeded_by(DiskUsage::of(snapshot).budgeted());
        if snapshot.passages() == 0 || is_met || !self.is_exceeded_by(self.least_bytes()) {
            return None;
        }
        // Rounded up to three digits, so that the figure works as it is printed.
        let share = self.least_bytes() as f64 / self.text_bytes;
        let scale = 10f64.powi(2 - share.log10().floor() as i32);
        Some((share * scale).ceil() / scale)
    }

    fn each(&self) -> Option<f64> {
        Some(self.limit? * (1.0 - SLACK) / self.passages)
    }

    /// An upper bound on a segment's offsets: fixed parts, directory entries for
    /// its text blocks, and two bytes or a bit for each passage boundary.
    fn offset_bytes(&self, passages: f64) -> f64 {
        let blocks = self.text_bytes / self.passages * passages / 32_768.0;
        let boundaries =
            (passages * self.continuing * 2.0).min((passages / 65_536.0).ceil() * 8200.0);
        130.0 + blocks * 13.0 + boundaries + passages * 0.002
    }
}
