//! Moves buffered writes into segments, merges segments and drops deleted passages.
//!
//! A round works from one snapshot, with no lock that readers or writers need.
//! Its manifest describes exactly that snapshot, and the writes that came
//! meanwhile are applied on top again, as they would be after a restart.

mod budget;
mod bulk;
mod coding;
mod hub_refresh;
mod plan;
mod rebuild;
mod reindex;
mod round;
mod side_files;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use featherdex_encoder::Cancel;
use featherdex_store::{Head, Manifest};

use crate::collection::{Collection, Files};
use crate::remote::retry;
use crate::run::Run;
use crate::snapshot::{LiveRun, Snapshot};
use crate::{EngineError, Result};
pub(crate) use budget::Budget;
use plan::Occasion;
pub use reindex::ReindexStatus;
pub(crate) use reindex::{Purpose, Reindex};
use round::Plan;
pub(crate) use round::Round;

/// Limits on the buffer besides its passages. Every write scans the batches for its ids.
const MOST_BUFFERED_BATCHES: usize = 2048;
const LONGEST_BUFFERED: Duration = Duration::from_secs(600);
/// While writes go on, rebuilding at every 5% would slow a large replacement badly.
const MOST_DELETED_WHILE_BUSY: f64 = 0.25;
const LEAST_REST: Duration = Duration::from_secs(5);
const REST_FACTOR: u32 = 10;
/// Adds wait while the buffer is this many times over a limit.
const MOST_BACKLOG: f64 = 4.0;

impl Collection {
    /// Runs a round if one is due.
    pub fn tend(&self) {
        let occasion = self.due();
        if occasion.is_none() && !self.is_garbage_due() {
            return;
        }
        let Some(mut files) = self.try_lock_files(Duration::ZERO) else { return };
        let Some(occasion) = occasion else { return drop(self.sweep(&files)) };
        let start = Instant::now();
        let result =
            catch_unwind(AssertUnwindSafe(|| self.upkeep(&mut files, occasion, &Cancel::never())))
                .unwrap_or_else(|_| Err(EngineError::Internal("upkeep panicked".into())));
        let is_news = |error: &_| {
            !matches!(error, EngineError::Conflict) && !self.closing.load(Ordering::SeqCst)
        };
        if let Some(error) = result.err().filter(is_news) {
            tracing::error!(collection = self.name, %error, "upkeep failed");
            // A long round that keeps failing must not keep the machine busy.
            let retry_at = Instant::now() + LEAST_REST.max(start.elapsed() * REST_FACTOR);
            self.activity.lock().failure = Some((retry_at, error.to_string()));
        }
    }

    pub fn compact(&self, cancel: &Cancel) -> Result<()> {
        // A reindex's files may hold text that has been deleted since.
        _ = self.wait_for_reindex(cancel)?;
        self.seek_garbage();
        retry(|| self.upkeep(&mut *self.wait_for_files(cancel)?, Occasion::Compact, cancel))
    }

    pub fn settle(&self, cancel: &Cancel) -> Result<()> {
        retry(|| self.upkeep(&mut *self.wait_for_files(cancel)?, Occasion::Idle, cancel))
    }

    /// Holds an Add back while indexing or a reindex is far behind, which bounds the buffer.
    pub fn wait_for_room(&self, cancel: &Cancel) -> Result<()> {
        let is_reindex_behind = || {
            let writer = self.writer.lock();
            writer
                .changed_ids
                .as_ref()
                .zip(writer.most_changed_ids)
                .is_some_and(|(ids, most)| ids.len() > most)
        };
        loop {
            let is_full = self.buffer_fullness(self.snapshot().buffer()) >= MOST_BACKLOG;
            if !(is_full || is_reindex_behind()) || self.closing.load(Ordering::SeqCst) {
                return Ok(());
            }
            if let Some((_, failure)) = self.activity.lock().failure.as_ref().filter(|_| is_full) {
                let message =
                    format!("the write buffer is full, because indexing fails: {failure}");
                return Err(EngineError::Precondition(message));
            }
            cancel.check()?;
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// 1 at the first limit that the buffer reaches.
    pub(crate) fn buffer_fullness(&self, buffer: &[LiveRun]) -> f64 {
        let settings = &self.shared.settings;
        let updates = |live: &LiveRun| live.buffered().map_or(0, |it| it.batch.updates.len());
        let passages = buffer
            .iter()
            .map(|live| live.run.passage_count() as usize + updates(live))
            .sum::<usize>() as f64;
        let text_bytes = buffer
            .iter()
            .map(|live| live.run.text_bytes() + live.run.id_and_metadata_bytes())
            .sum::<u64>() as f64;
        (passages / settings.buffer_passages as f64)
            .max(text_bytes / settings.buffer_text_bytes as f64)
            .max(buffer.len() as f64 / MOST_BUFFERED_BATCHES as f64)
    }

    fn due(&self) -> Option<Occasion> {
        let (snapshot, settings) = (self.snapshot(), &self.shared.settings);
        let activity = self.activity.lock();
        let is_resting =
            activity.failure.as_ref().is_some_and(|(retry_at, _)| Instant::now() < *retry_at);
        let buffer = snapshot.buffer();
        if is_resting || snapshot.damage.is_some() || (buffer.is_empty() && !activity.unsettled) {
            return None;
        }
        if self.writes_under_way.load(Ordering::SeqCst) == 0
            && activity.last_write.elapsed() >= settings.idle_after
        {
            return Some(Occasion::Idle);
        }
        let is_forced = self.buffer_fullness(buffer) >= 1.0
            || activity.buffered_since.is_some_and(|since| since.elapsed() >= LONGEST_BUFFERED)
            || snapshot.segments().map(|(live, _)| live.deleted.passages.len()).sum::<u64>() as f64
                > MOST_DELETED_WHILE_BUSY * snapshot.passages().max(4096) as f64;
        is_forced.then_some(Occasion::Busy)
    }

    fn upkeep(&self, files: &mut Files, occasion: Occasion, cancel: &Cancel) -> Result<()> {
        // Another writer may have indexed it already.
        if !self.snapshot().buffer().is_empty() {
            self.refresh(Instant::now())?;
        }
        drop(self.lock_writer()?);
        self.snapshot().check_index()?;
        // Stays set if any step fails or is cancelled, so that the rest is done later.
        self.activity.lock().unsettled = true;
        // Frees the names and the room that a failed round may have taken.
        self.sweep(files)?;
        self.update_files(files);
        let mut result = self.round(files, occasion, cancel, |planner| planner.groups());
        if result.is_ok() && occasion != Occasion::Busy {
            result = self.round(files, occasion, cancel, |planner| planner.shrinking());
        }
        // The manifest in memory is the committed one even after a failure.
        let swept = self.sweep(files);
        if result.is_err() && !cancel.is_cancelled() {
            self.shared.compactions[1].fetch_add(1, Ordering::Relaxed);
        }
        result?;
        swept?;
        let mut activity = self.activity.lock();
        (activity.unsettled, activity.failure) = (occasion == Occasion::Busy, None);
        Ok(())
    }

    fn round(
        &self,
        files: &mut Files,
        occasion: Occasion,
        cancel: &Cancel,
        plan: Plan,
    ) -> Result<()> {
        let (start, snapshot) = (Instant::now(), self.snapshot());
        let round =
            Round { collection: self, snapshot: &snapshot, occasion, cancel, is_shadow: false };
        // A write came just before a round that only shrinks; it brings a round of its own.
        let Some(next) = round.build(plan)? else { return Ok(()) };
        let manifest = next.describe()?;
        if manifest == files.manifest {
            return Ok(());
        }
        let segments = manifest.segments.len();
        self.publish(files, manifest, next, &|_| Ok(()))?;
        let writer = self.writer.lock();
        let (current, mut activity) = (self.snapshot(), self.activity.lock());
        activity.buffered_since = (!current.buffer().is_empty()).then_some(start);
        drop((writer, activity));
        let passages = current.passages();
        self.shared.compactions[0].fetch_add(1, Ordering::Relaxed);
        tracing::info!(collection = self.name, ?occasion, segments, passages, took = ?start.elapsed(), "indexed");
        Ok(())
    }

    /// Commits the manifest of `next`, and installs that with the writes that came meanwhile.
    fn publish(
        &self,
        files: &mut Files,
        manifest: Manifest,
        mut next: Snapshot,
        edit: &dyn Fn(&mut Head) -> Result<()>,
    ) -> Result<()> {
        // If those writes cannot be applied, it is better to learn that before committing.
        self.catch_up(&mut next)?;
        if let Some(remote) = &self.remote {
            return retry(|| {
                let mut writer = self.lock_writer()?;
                self.catch_up(&mut next)?;
                self.commit_manifest(remote, (files, &mut writer), &manifest, &next, edit)
            });
        }
        manifest.publish(&self.folder, files.manifest_number + 1)?;
        let writer = self.writer.lock();
        self.catch_up(&mut next)?;
        (files.manifest, files.manifest_number) = (manifest, files.manifest_number + 1);
        self.install(&writer, next);
        Ok(())
    }

    /// Applies the writes that the collection has and `next` has not.
    fn catch_up(&self, next: &mut Snapshot) -> Result<()> {
        let current = self.snapshot();
        if current.rebases != next.rebases {
            return Err(EngineError::Conflict);
        }
        let missed = (current.next_log - next.next_log) as usize;
        for live in &current.runs[current.runs.len() - missed..] {
            if let Run::Buffered(batch) = &live.run {
                next.apply(batch.clone())?;
            }
        }
        Ok(())
    }
}
