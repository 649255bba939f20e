//! Ten times the size, on synthetic vectors.
//!
//! Passage n is wiki vector n mod 100,000, plus noise made from the difference
//! of two others, so the noise has the real covariance. Ten times the passages
//! are then ten times as dense around the real topics. The queries are real.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use featherdex_engine::{CollectionConfig, EngineSettings};
use featherdex_index::{Random, dot};
use featherdex_lab::{Corpus, Entry, Rig, Truth, VectorOf, table_of};

use crate::heading;
use crate::heap::peak_during;

/// Leaves passages from one real vector about as alike as real nearest neighbours.
const NOISE: f32 = 0.5;

fn vector(wiki: &Corpus, number: usize) -> Arc<[f32]> {
    let (real, mut random) = (&wiki.passages, Random::new(number as u64));
    let [base, plus, minus] =
        [number % real.len(), random.below(real.len()), random.below(real.len())]
            .map(|at| &real[at].vector);
    let mixed: Vec<f32> = base
        .iter()
        .zip(plus.iter().zip(minus.iter()))
        .map(|(b, (p, m))| b + NOISE * (p - m))
        .collect();
    let length = dot(&mixed, &mixed).sqrt();
    mixed.iter().map(|value| value / length).collect()
}

/// The text is an unrelated real one, so that it compresses no better than real text.
fn entry(wiki: &Corpus, number: usize) -> Entry {
    let text = &wiki.passages[Random::new(!number as u64).below(wiki.passages.len())].text;
    Entry {
        id: number.to_string(),
        text: format!("#{number}# {text}").into(),
        vector: Arc::default(),
    }
}

pub fn run(data: &Path) -> Result<()> {
    let wiki = Arc::new(Corpus::wiki(data)?.first(usize::MAX, 1000));
    let (real, source) = (table_of(&[&wiki]), wiki.clone());
    let vector_of: VectorOf =
        Arc::new(move |text| match text.strip_prefix('#').and_then(|rest| rest.split_once('#')) {
            Some((number, _)) => Some(vector(&source, number.parse().ok()?)),
            None => real(text),
        });
    heading(&[
        "Passages (synthetic)",
        "Build memory",
        "Peak heap",
        "Build",
        "Recall",
        "Recomputes",
        "Codes scored",
        "Outside the encoder",
    ]);
    for (passages, megabytes) in [(100_000, &[512][..]), (1_000_000, &[512, 8000])] {
        let truth = Truth::new(&wiki.queries, passages, |number| vector(&wiki, number));
        for &megabytes in megabytes {
            let settings = EngineSettings {
                build_memory_bytes: megabytes * 1_000_000,
                buffer_text_bytes: u64::MAX,
                ..Rig::settings()
            };
            let rig = Rig::new(
                vector_of.clone(),
                wiki.queries[0].vector.len(),
                settings,
                CollectionConfig::default(),
            )?;
            for start in (0..passages).step_by(4000) {
                rig.add(
                    &(start..start + 4000).map(|number| entry(&wiki, number)).collect::<Vec<_>>(),
                )?;
            }
            let start = Instant::now();
            let (compacted, peak) = peak_during(|| rig.compact());
            let seconds = compacted.map(|_| start.elapsed().as_secs_f64())?;
            let mean = rig.at(&wiki.queries, &truth, 3, 0.95)?;
            println!(
                "| {passages} | {megabytes} MB | {peak:.0} MB | {seconds:.1} s | {:.3} | {:.1} | {:.0} | {:.2} ms |",
                mean.recall, mean.recomputed, mean.codes_scored, mean.millis_outside_encoder
            );
        }
    }
    Ok(())
}
