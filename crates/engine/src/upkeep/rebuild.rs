//! Writes the live documents of a group of runs as one new segment.

use std::ops::Range;

use featherdex_index::{Codebook, Codes, GraphPlan, Passage, build_graph, locality_order, spread};
use featherdex_store::{Effort, SegmentWriter};

use super::Round;
use super::plan::{Coding, Group, Occasion, SMALL_SEGMENT};
use crate::progress::Task;
use crate::run::Indexed;
use crate::{EngineError, Result};

/// An earlier graph is extended only if it is nearly all of the new one, because
/// choosing edges from a fresh full graph gives better recall.
const LEAST_KEPT_SHARE: f64 = 0.85;
/// What this file keeps for each passage while the graph is built, besides its code.
const BOOKKEEPING_BYTES: usize = 32;
/// About what a copied document takes besides its contents.
const COPY_OVERHEAD_BYTES: usize = 200;
const NOT_KEPT: u32 = u32::MAX;

#[derive(Clone)]
struct Source {
    run: u32,
    document: u32,
    passages: Range<u32>,
    /// Of its text, id and metadata.
    bytes: u32,
}

struct Copied {
    id: String,
    metadata: Vec<u8>,
    passages: Vec<String>,
}

fn passages_of(sources: &[Source]) -> impl Iterator<Item = Passage> {
    sources
        .iter()
        .flat_map(|source| source.passages.clone().map(|node| Passage { part: source.run, node }))
}

impl Round<'_> {
    /// `coded_bytes` is what the whole collection's codes and codebooks will take.
    /// `None` if nothing in the group is live.
    pub(super) fn rebuild(
        &self,
        group: &Group,
        coded_bytes: u64,
        task: &mut Task,
    ) -> Result<Option<Indexed>> {
        let mut sources = Vec::new();
        for &run in &group.runs {
            let live = &self.snapshot.runs[run];
            let mut reader = live.reader();
            for (document, passages) in live.live_documents() {
                let head = reader.head(document)?;
                let bytes = head.text_bytes as usize
                    + head.id.len()
                    + reader.stored_metadata(document)?.len();
                sources.push(Source { run: run as u32, document, passages, bytes: bytes as u32 });
            }
        }
        if sources.is_empty() {
            return Ok(None);
        }
        let passages: Vec<Passage> = passages_of(&sources).collect();
        let (codebook, codes) = match &group.coding {
            Coding::Reuse(codebook) => {
                (codebook.clone(), self.reuse_codebook(codebook, &passages)?)
            }
            Coding::Train(shape) => self.train_codebook(&passages, *shape)?,
        };
        // Coding, copying the text and building the graph each count for a third.
        let third = (passages.len() as u64).div_ceil(3);
        task.advance(third);
        let text_bytes = group.runs.iter().map(|&run| self.snapshot.runs[run].text_bytes()).sum();
        let (folder, number) = (&self.collection.folder, self.take_number());
        let writer = self.start_segment(number, text_bytes, passages)?;

        let (sources, codes) = self.on_all_cores(|| arrange(sources, &codebook.codebook, codes));
        let offsets = self.on_all_cores(|| self.copy_documents(&sources, writer))?;
        task.advance(third);

        let offsets = offsets + SegmentWriter::index_overhead(codes.len() as u64 * 2);
        let coded = Codes::new(&codebook.codebook, &codes);
        let max_bytes = self.budget().graph_bytes(coded.len(), offsets, coded_bytes);
        let graph = self.on_all_cores(|| self.graph(group, &sources, coded, max_bytes))?;
        SegmentWriter::write_index(folder, number, &codes, &graph)?;
        task.advance(third);
        Indexed::open(folder, number, number, codebook).map(Some)
    }

    /// Trains the dictionary on these passages alone.
    fn start_segment(
        &self,
        number: u64,
        text_bytes: u64,
        passages: Vec<Passage>,
    ) -> Result<SegmentWriter> {
        let count =
            SegmentWriter::sample_bytes(text_bytes) * passages.len() as u64 / text_bytes.max(1);
        let mut readers = self.snapshot.readers();
        let sample = spread(passages.len(), count as usize).map(|at| {
            let text = readers.of(passages[at].part).passage(passages[at].node)?;
            Ok(text[..text.floor_char_boundary(64 * 1024)].to_owned())
        });
        let sample: Vec<String> = sample.collect::<Result<_>>()?;
        // Such a segment will soon be merged again.
        let is_passing = self.occasion == Occasion::Busy
            || (self.occasion == Occasion::Idle && (passages.len() as u64) < SMALL_SEGMENT);
        let effort = if is_passing { Effort::Quick } else { Effort::Thorough };
        Ok(SegmentWriter::create(&self.collection.folder, number, text_bytes, &sample, effort)?)
    }

    /// Copies a stretch at a time, reading each in its old order so that a block
    /// is decompressed once for it. Returns the bytes of offsets written.
    fn copy_documents(&self, mut sources: &[Source], mut writer: SegmentWriter) -> Result<u64> {
        let stretch_bytes = (self.collection.shared.settings.build_memory_bytes / 6).max(1 << 20);
        let mut readers = self.snapshot.readers();
        while !sources.is_empty() {
            let mut bytes = 0;
            let fitting = sources.iter().take_while(|source| {
                bytes += source.bytes as usize + COPY_OVERHEAD_BYTES;
                bytes <= stretch_bytes
            });
            let stretch;
            (stretch, sources) = sources.split_at(fitting.count().max(1));
            let mut in_old_order: Vec<(usize, &Source)> = stretch.iter().enumerate().collect();
            in_old_order.sort_unstable_by_key(|(_, source)| (source.run, source.document));
            let mut copied = Vec::with_capacity(stretch.len());
            for (place, Source { run, document, passages, .. }) in in_old_order {
                self.check()?;
                let reader = readers.of(*run);
                let passages =
                    passages.clone().map(|passage| Ok(reader.passage(passage)?.to_owned()));
                let passages = passages.collect::<Result<_>>()?;
                let metadata = reader.stored_metadata(*document)?.to_vec();
                copied.push((place, Copied { id: reader.head(*document)?.id, metadata, passages }));
            }
            copied.sort_unstable_by_key(|(place, _)| *place);
            for (_, Copied { id, metadata, passages }) in copied {
                self.check()?;
                writer.push(
                    &id,
                    &metadata,
                    &passages.iter().map(String::as_str).collect::<Vec<_>>(),
                )?;
            }
        }
        Ok(writer.finish_documents()?)
    }

    fn graph(
        &self,
        group: &Group,
        sources: &[Source],
        codes: Codes,
        max_bytes: usize,
    ) -> Result<Vec<u8>> {
        let is_most = |run: &usize| {
            let live = &self.snapshot.runs[*run];
            let whole = codes.len().max(live.run.passage_count() as usize);
            matches!(group.coding, Coding::Reuse(_))
                && live.passages() as f64 >= LEAST_KEPT_SHARE * whole as f64
        };
        let earlier = group.runs.iter().copied().find(is_most);
        let earlier =
            earlier.and_then(|run| Some((run as u32, self.snapshot.runs[run].indexed()?.graph()?)));
        let mut new_nodes = vec![NOT_KEPT; earlier.map_or(0, |(_, graph)| graph.nodes())];
        let mut old_nodes = Vec::new();
        if let Some((run, _)) = earlier {
            for (passage, node) in passages_of(sources).zip(0..) {
                old_nodes.push(if passage.part == run { passage.node } else { NOT_KEPT });
                if passage.part == run {
                    new_nodes[passage.node as usize] = node;
                }
            }
        }
        // A node that lost a neighbour is inserted again, which keeps the graph from thinning.
        let known = |node: u32| {
            let ((_, graph), old) = (earlier?, old_nodes[node as usize]);
            let neighbours = (old != NOT_KEPT).then(|| graph.neighbours(old))?;
            let renumbered = neighbours.into_iter().map(|old| new_nodes[old as usize]);
            renumbered.map(|node| (node != NOT_KEPT).then_some(node)).collect()
        };
        let held = codes.len() * (codes.get(0).len() + BOOKKEEPING_BYTES);
        let plan = GraphPlan {
            memory_bytes: self.collection.shared.settings.build_memory_bytes.saturating_sub(held),
            known: &known,
            stopped: &|| self.is_stopped(),
            ..GraphPlan::within(max_bytes)
        };
        let built = build_graph(codes, plan).ok_or(EngineError::CANCELLED)?;
        if built.shards > 1 {
            tracing::info!(
                collection = self.collection.name,
                shards = built.shards,
                "built the graph in shards"
            );
        }
        Ok(built.bytes)
    }
}

/// Puts similar documents side by side, and their codes in the same order.
fn arrange(sources: Vec<Source>, codebook: &Codebook, codes: Vec<u8>) -> (Vec<Source>, Vec<u8>) {
    let codes = Codes::new(codebook, &codes);
    let mut end = 0;
    let nodes = sources.iter().map(|source| {
        end += source.passages.len() as u32;
        end - source.passages.len() as u32..end
    });
    let nodes: Vec<Range<u32>> = nodes.collect();
    let order = locality_order(codes, &nodes);
    let mut arranged = Vec::with_capacity(codes.len() * codes.get(0).len());
    for node in order.iter().flat_map(|&at| nodes[at as usize].clone()) {
        arranged.extend_from_slice(codes.get(node));
    }
    (order.iter().map(|&at| sources[at as usize].clone()).collect(), arranged)
}
