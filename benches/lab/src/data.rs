//! BEIR folders with a `.f16.npy` beside each JSON Lines file.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use featherdex_index::dot;
use rayon::prelude::*;

#[derive(Clone)]
pub struct Entry {
    pub id: String,
    pub text: Arc<str>,
    pub vector: Arc<[f32]>,
}

#[derive(Clone)]
pub struct Corpus {
    pub passages: Vec<Entry>,
    pub queries: Vec<Entry>,
}

impl Corpus {
    pub fn scifact(data: &Path) -> Result<Self> {
        Self::load(&data.join("scifact"), "corpus.jsonl", "queries.jsonl")
    }

    pub fn wiki(data: &Path) -> Result<Self> {
        Self::load(&data.join("wiki"), "corpus.jsonl.gz", "queries-nq.jsonl")
    }

    fn load(folder: &Path, passages: &str, queries: &str) -> Result<Self> {
        Ok(Self { passages: entries(folder, passages)?, queries: entries(folder, queries)? })
    }

    pub fn first(mut self, passages: usize, queries: usize) -> Self {
        self.passages.truncate(passages);
        self.queries.truncate(queries);
        self
    }

    pub fn truth(&self) -> Truth {
        Truth::new(&self.queries, self.passages.len(), |at| self.passages[at].vector.clone())
    }
}

fn entries(folder: &Path, name: &str) -> Result<Vec<Entry>> {
    let path = folder.join(name);
    let sources = featherdex_ingest::find_sources(std::slice::from_ref(&path), None);
    let source =
        sources.files.first().with_context(|| format!("cannot read {}", path.display()))?;
    let mut documents = Vec::new();
    _ = featherdex_ingest::read(source, &Default::default(), |item| {
        documents.push(item.document);
        ControlFlow::Continue(())
    });

    let path = folder.join(format!("{}.f16.npy", name.split('.').next().unwrap_or(name)));
    let bytes = std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let header = bytes
        .get(8..10)
        .map_or(0, |length| 10 + usize::from(length[0]) + 256 * usize::from(length[1]));
    let values = bytes.get(header..).unwrap_or_default().as_chunks::<2>().0;
    ensure!(
        !values.is_empty() && values.len().is_multiple_of(documents.len()),
        "{name} and its vectors differ"
    );
    let rows = values.chunks(values.len() / documents.len());
    let entry = |(document, row): (Result<featherdex_ingest::Document, _>, &[[u8; 2]])| {
        let document = document?;
        let vector: Vec<f32> =
            row.iter().map(|&pair| half::f16::from_le_bytes(pair).to_f32()).collect();
        let length = dot(&vector, &vector).sqrt();
        Ok(Entry {
            id: document.id,
            text: document.text.into(),
            vector: vector.iter().map(|v| v / length).collect(),
        })
    };
    documents.into_iter().zip(rows).map(entry).collect()
}

/// Each query's best exact scores.
pub struct Truth(Vec<Vec<f32>>);

impl Truth {
    const DEPTH: usize = 10;

    pub fn new(
        queries: &[Entry],
        passages: usize,
        vector: impl Fn(usize) -> Arc<[f32]> + Sync,
    ) -> Self {
        let offer = |best: &mut Vec<f32>, score: f32| {
            if score > best[Self::DEPTH - 1] {
                best.insert(best.partition_point(|&other| other > score), score);
                best.pop();
            }
        };
        let empty = || vec![vec![f32::MIN; Self::DEPTH]; queries.len()];
        let starts: Vec<usize> = (0..passages).step_by(16).collect();
        let partial = starts.par_iter().fold(empty, |mut best, &start| {
            let block: Vec<_> = (start..passages.min(start + 16)).map(&vector).collect();
            for (best, query) in best.iter_mut().zip(queries) {
                block.iter().for_each(|passage| offer(best, dot(&query.vector, passage)));
            }
            best
        });
        Self(partial.reduce(empty, |mut all, part| {
            all.iter_mut()
                .zip(part)
                .for_each(|(best, scores)| scores.into_iter().for_each(|s| offer(best, s)));
            all
        }))
    }

    /// The share of the true top k among hits with these exact scores. Ties count as right.
    pub fn recall(&self, query: usize, k: usize, scores: impl Iterator<Item = f32>) -> f64 {
        scores.filter(|&score| score >= self.0[query][k - 1] - 1e-5).count() as f64 / k as f64
    }
}
