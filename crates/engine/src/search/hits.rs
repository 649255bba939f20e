//! Reads what was found: its text, its neighbours, its metadata, and its line or page.

use std::collections::HashMap;
use std::ops::Range;

use featherdex_encoder::Cancel;
use featherdex_index::{Found, Passage};

use super::corpus::Corpus;
use crate::layout::Layout;
use crate::run::RunReader;
use crate::snapshot::Snapshot;
use crate::types::parse_metadata;
use crate::{EngineError, Metadata, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct Hit {
    pub collection: String,
    pub id: String,
    pub score: f32,
    /// The score comes from the passage's code.
    pub estimated: bool,
    pub text: String,
    pub start_byte: u64,
    pub before: String,
    pub after: String,
    pub metadata: Metadata,
}

pub fn read_hits(
    corpus: &Corpus,
    found: &[Found],
    context: u32,
    cancel: &Cancel,
) -> Result<Vec<Hit>> {
    prefetch(&corpus.snapshot, found, context)?;
    let limit = corpus.first().shared.settings.limits.reply_bytes;
    let (mut readers, mut reply_bytes) = (corpus.snapshot.readers(), 0);
    // For each document, the line or page breaks before each of its first passages.
    let mut breaks: HashMap<(u32, u32), Vec<u64>> = HashMap::new();
    let hit = |&Found { passage: Passage { part, node }, score, estimated }: &Found| {
        cancel.check()?;
        let (run, reader) = (&corpus.snapshot.runs[part as usize].run, readers.of(part));
        let document = run.document_of(node);
        let passages = run.passages_of(document);
        let before = joined(reader, node.saturating_sub(context).max(passages.start)..node)?;
        let text = reader.passage(node)?.to_owned();
        let after = joined(reader, node + 1..passages.end.min(node + 1 + context))?;
        let stored = reader.stored_metadata(document)?;
        reply_bytes += before.len() + text.len() + after.len() + stored.len();
        if reply_bytes > limit {
            return Err(EngineError::ReplyTooLarge { limit });
        }
        let mut metadata = parse_metadata(stored)?;
        // A `line` of "Bakerloo" is the user's own.
        let is_ours = |(key, _): &(&str, char)| metadata.get(*key).is_none_or(|it| it.is_u64());
        if let Some((key, sign)) = Layout::of(stored).map(Layout::unit).filter(is_ours) {
            let count = |text: &str| text.matches(sign).count() as u64;
            let (sums, nth) = (
                breaks.entry((part, document)).or_insert(vec![0]),
                (node - passages.start) as usize,
            );
            for at in sums.len() - 1..nth {
                sums.push(sums[at] + count(reader.passage(passages.start + at as u32)?));
            }
            let first =
                metadata.get(key).and_then(|first| first.as_u64()).unwrap_or(1).min(1 << 62);
            let leading = &text[..text.len() - text.trim_start().len()];
            metadata.insert(key.into(), (first + sums[nth] + count(leading)).into());
        }
        let (collection, id) = (corpus.collection_of(part).name.clone(), reader.head(document)?.id);
        Ok(Hit {
            collection,
            id,
            score,
            estimated,
            text,
            start_byte: reader.start_byte(node)?,
            before,
            after,
            metadata,
        })
    };
    found.iter().map(hit).collect()
}

fn joined(reader: &mut RunReader, passages: Range<u32>) -> Result<String> {
    passages.map(|passage| reader.passage(passage).map(str::to_owned)).collect()
}

/// A hit's place in its document is reckoned from the start, and its line from all that precedes it.
fn prefetch(snapshot: &Snapshot, found: &[Found], context: u32) -> Result<()> {
    /// About a block of text. Further back, only the first passage is sure to be needed.
    const NEAR_PASSAGES: u32 = 64;
    let around = |&Found { passage: Passage { part, node }, .. }: &Found| {
        let run = &snapshot.runs[part as usize].run;
        let Range { start, end } = run.passages_of(run.document_of(node));
        let from = if node - start <= NEAR_PASSAGES { start } else { node - context };
        [(part, start..start + 1), (part, from..end.min(node + 1 + context))]
    };
    snapshot.prefetch(found.iter().flat_map(around), true)
}
