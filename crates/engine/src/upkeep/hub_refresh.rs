//! Keeps the hub cache in step with the graphs.

use std::collections::HashSet;
use std::sync::Arc;

use super::Round;
use super::plan::Occasion;
use crate::Result;
use crate::cache::text_key;
use crate::hubs::Hubs;
use crate::snapshot::Snapshot;

/// Short of Compact, the file is rewritten only once this share of the hubs is missing from it.
const MOST_MISSING: f64 = 0.2;

impl Round<'_> {
    pub(super) fn refresh_hubs(&self, next: &mut Snapshot) -> Result<()> {
        let collection = self.collection;
        let dimension = next.dimension();
        let capacity = Hubs::capacity(next.settings.hub_cache_bytes, dimension);
        if capacity == 0 || self.occasion == Occasion::Busy {
            return Ok(());
        }
        let Ok(encoder) = collection.encoder(next) else { return Ok(()) };
        // Keys depend on the weights, which remote workers settle with their first answer.
        if encoder.weights().is_none() && self.embed([Ok("hub".to_owned())].into_iter()).is_err() {
            return Ok(());
        }
        let mut hubs = Vec::new();
        for ((live, indexed), run) in next.segments().zip(0u32..) {
            let found =
                indexed.graph().map(|graph| graph.hubs(capacity, |node| live.is_live(node)));
            hubs.extend(found.into_iter().flatten().map(|(node, degree)| (degree, run, node)));
        }
        hubs.sort_unstable_by(|a, b| b.cmp(a));
        hubs.truncate(capacity);
        hubs.sort_unstable_by_key(|&(_, run, node)| (run, node));

        let (mut entries, mut missing, mut keys) = (Vec::new(), Vec::new(), HashSet::new());
        let mut readers = next.readers();
        for (_, run, node) in hubs {
            let key = text_key(&encoder, readers.of(run).passage(node)?);
            match next.hubs.as_ref().and_then(|old| old.get(&key)) {
                _ if !keys.insert(key) => {}
                Some(embedding) => entries.push((key, embedding)),
                None => missing.push((key, run, node)),
            }
        }
        let stored =
            next.hubs.as_ref().map_or(0, |old| Hubs::capacity(old.file_bytes(), dimension));
        let changes = missing.len().max(stored - entries.len());
        let tolerated =
            if self.occasion == Occasion::Compact { 0.0 } else { MOST_MISSING * keys.len() as f64 };
        if changes as f64 <= tolerated {
            return Ok(());
        }
        let texts =
            missing.iter().map(|&(_, run, node)| Ok(readers.of(run).passage(node)?.to_owned()));
        let vectors = self.embed(texts)?;
        drop(readers);
        entries.extend(
            missing.iter().map(|hub| hub.0).zip(vectors.chunks_exact(dimension).map(Arc::from)),
        );
        next.hubs = None;
        if !entries.is_empty() {
            let number = self.take_number();
            Hubs::write(&collection.folder, number, entries)?;
            next.hubs = Some(Arc::new(Hubs::open(&collection.folder, number, dimension)?));
        }
        Ok(())
    }
}
