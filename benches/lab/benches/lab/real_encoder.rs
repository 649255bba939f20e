//! Experiments that time the real model. Collections are built from the stored vectors, to save minutes.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Result;
use featherdex_encoder::{
    BUILTIN_MODEL, Cancel, DeviceName, EmbedError, Encoder, EncoderSettings, Models, Priority,
    Role, WeightsChoice,
};
use featherdex_engine::{CollectionConfig, SearchRequest};
use featherdex_index::dot;
use featherdex_lab::{COLLECTION, Corpus, Entry, Rig, VectorOf, table_of};
use parking_lot::Mutex;

use crate::heading;

const WORKERS: usize = 2;

fn load(weights: WeightsChoice) -> Result<Arc<Encoder>> {
    let devices = vec![DeviceName::Cpu];
    let settings = EncoderSettings { devices, cpu_workers: WORKERS, weights, ..Default::default() };
    Ok(Models::start(&settings)?.encoder(BUILTIN_MODEL)?)
}

fn embed_all<T: AsRef<str>>(encoder: &Encoder, texts: impl Iterator<Item = T>) -> Result<Vec<f32>> {
    let texts = texts.map(Ok::<_, EmbedError>);
    Ok(encoder.caller(Priority::Search)?.embed_passages(texts, &Cancel::never())?)
}

fn millis<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let start = Instant::now();
    work().map(|_| start.elapsed().as_secs_f64() * 1000.0)
}

/// A compacted collection whose vectors come from `table` while it is built, and from `later` afterwards.
fn built_then_served(corpus: &Corpus, table: VectorOf, later: VectorOf) -> Result<Rig> {
    let is_built = Arc::new(AtomicBool::new(false));
    let seen = is_built.clone();
    let either: VectorOf =
        Arc::new(move |text| if seen.load(Ordering::SeqCst) { later(text) } else { table(text) });
    let rig = Rig::new(
        either,
        corpus.passages[0].vector.len(),
        Rig::settings(),
        CollectionConfig::default(),
    )?;
    rig.add(&corpus.passages)?;
    rig.compact()?;
    is_built.store(true, Ordering::SeqCst);
    Ok(rig)
}

/// The bare time is the query, then all of the search's passages queued at once, on the same workers.
pub fn overhead(data: &Path) -> Result<()> {
    let encoder = load(WeightsChoice::Int8)?;
    heading(&[
        "Data",
        "Search",
        "Bare encoder",
        "Ratio",
        "One add",
        "Its embedding",
        "Indexing it alone",
    ]);
    for (name, corpus) in [("SciFact", Corpus::scifact(data)?), ("Wiki", Corpus::wiki(data)?)] {
        let (held, extra) = corpus.passages.split_at(corpus.passages.len() - 30);
        let held = Corpus { passages: held.to_vec(), queries: Vec::new() };
        let texts = Arc::new(Mutex::new(Vec::new()));
        let (model, noted) = (encoder.clone(), texts.clone());
        let real: VectorOf = Arc::new(move |text| {
            noted.lock().push(text.to_owned());
            model.caller(Priority::Search).ok()?.embed(text, Role::Passage, &Cancel::never()).ok()
        });
        let rig = built_then_served(&held, table_of(&[&corpus]), real)?;

        let (queries, mut search, mut bare) = (&corpus.queries[..150], 0.0, 0.0);
        for query in queries {
            let request = SearchRequest {
                query: query.text.to_string(),
                k: Some(3),
                ..SearchRequest::default()
            };
            search += millis(|| Ok(rig.engine.search(COLLECTION, &request, &Cancel::never())?))?;
            let texts = std::mem::take(&mut *texts.lock());
            bare += millis(|| {
                embed_all(&encoder, texts[..1].iter())
                    .and_then(|_| embed_all(&encoder, texts[1..].iter()))
            })?;
        }
        let [mut add, mut embedding, mut indexing] = [0.0; 3];
        for entry in extra {
            add += millis(|| rig.add(std::slice::from_ref(entry)))? / extra.len() as f64;
            embedding +=
                millis(|| embed_all(&encoder, [&entry.text].into_iter()))? / extra.len() as f64;
            indexing += millis(|| rig.settle())? / extra.len() as f64;
        }
        let (ratio, count) = (search / bare, queries.len() as f64);
        let (search, bare) = (search / count, bare / count);
        println!(
            "| {name} | {search:.1} ms | {bare:.1} ms | {ratio:.2} | {add:.1} ms | {embedding:.1} ms | {indexing:.1} ms |"
        );
    }
    Ok(())
}

/// Recall is against exact search with the weights that serve.
pub fn weights(data: &Path) -> Result<()> {
    let int8 = Corpus::scifact(data)?;
    let (int8_encoder, float_encoder) = (load(WeightsChoice::Int8)?, load(WeightsChoice::Float)?);
    let with_float = |entries: &[Entry]| -> Result<Vec<Entry>> {
        let vectors = embed_all(&float_encoder, entries.iter().map(|entry| &entry.text))?;
        let vectors = vectors.chunks(float_encoder.info().dimension);
        Ok(entries
            .iter()
            .zip(vectors)
            .map(|(entry, vector)| Entry { vector: vector.into(), ..entry.clone() })
            .collect())
    };
    let float =
        Corpus { passages: with_float(&int8.passages)?, queries: with_float(&int8.queries)? };
    let cosines = int8.passages.iter().zip(&float.passages).map(|(a, b)| dot(&a.vector, &b.vector));
    println!(
        "Mean cosine between the two: {:.4}",
        cosines.sum::<f32>() / int8.passages.len() as f32
    );

    heading(&["Built with", "Served with", "Passages a second", "Recall", "Recomputes"]);
    for (served_name, served, encoder) in
        [("int8", &int8, &int8_encoder), ("float", &float, &float_encoder)]
    {
        let sample = &served.passages[..300];
        let rate = 1000.0 * sample.len() as f64
            / millis(|| embed_all(encoder, sample.iter().map(|entry| &entry.text)))?;
        for (built_name, built) in [("int8", &int8), ("float", &float)] {
            let rig = built_then_served(built, table_of(&[built]), table_of(&[served]))?;
            let mean = rig.at(&served.queries, &served.truth(), 3, 0.95)?;
            println!(
                "| {built_name} | {served_name} | {rate:.0} | {:.3} | {:.1} |",
                mean.recall, mean.recomputed
            );
        }
    }
    Ok(())
}
