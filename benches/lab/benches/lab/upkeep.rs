//! Collections with a history, each against a fresh build of the same passages. None is compacted.

use std::path::Path;

use anyhow::Result;
use featherdex_engine::CollectionConfig;
use featherdex_lab::{Corpus, Entry, Rig};

use crate::heading;

const QUERIES: usize = 1000;

pub fn run(data: &Path) -> Result<()> {
    let (wiki, scifact) = (Corpus::wiki(data)?.first(usize::MAX, QUERIES), Corpus::scifact(data)?);
    let empty = || Rig::empty(&[&wiki, &scifact], CollectionConfig::default());
    heading(&[
        "History",
        "Segments",
        "Embeddings a passage added",
        "Recall",
        "Fresh",
        "Recomputes",
        "Fresh",
    ]);

    let rig = empty()?;
    rig.trickle(&wiki.passages, 1000)?;
    row(
        "Wiki, grown from 1 in adds of up to 1,000",
        &rig,
        wiki.passages.len(),
        &wiki.passages,
        &wiki.queries,
    )?;

    let (first, second) = wiki.passages.split_at(wiki.passages.len() / 2);
    let rig = Rig::fresh(&wiki, CollectionConfig::default())?;
    for deleted in first.chunks(first.len() / 10) {
        rig.delete(deleted)?;
        rig.settle()?;
    }
    row("Wiki, half deleted in 10 steps", &rig, wiki.passages.len(), second, &wiki.queries)?;

    let (replaced, kept) = second.split_at(second.len() / 2);
    let renamed =
        replaced.iter().zip(first).map(|(old, new)| Entry { id: old.id.clone(), ..new.clone() });
    let renamed: Vec<Entry> = renamed.collect();
    rig.trickle(&renamed, renamed.len() / 10)?;
    let added = wiki.passages.len() + renamed.len();
    row(
        "Then half of the rest replaced in 10 steps",
        &rig,
        added,
        &[&renamed, kept].concat(),
        &wiki.queries,
    )?;

    let some_wiki = &wiki.passages[..scifact.passages.len()];
    for (name, passages, queries) in [
        (
            "5,183 of wiki, then SciFact; its queries",
            [some_wiki, &scifact.passages].concat(),
            &scifact.queries,
        ),
        (
            "SciFact, then 5,183 of wiki; its queries",
            [&scifact.passages, some_wiki].concat(),
            &wiki.queries,
        ),
    ] {
        let rig = empty()?;
        rig.trickle(&passages, 250)?;
        row(name, &rig, passages.len(), &passages, queries)?;
    }
    Ok(())
}

fn row(name: &str, rig: &Rig, added: usize, passages: &[Entry], queries: &[Entry]) -> Result<()> {
    let corpus = Corpus { passages: passages.to_vec(), queries: queries.to_vec() };
    let (truth, stats) = (corpus.truth(), rig.stats()?);
    let aged = rig.at(queries, &truth, 3, 0.95)?;
    let fresh = Rig::fresh(&corpus, CollectionConfig::default())?.at(queries, &truth, 3, 0.95)?;
    println!(
        "| {name} | {} | {:.2} | {:.3} | {:.3} | {:.1} | {:.1} |",
        stats.segments,
        stats.write_embeddings as f64 / added as f64,
        aged.recall,
        fresh.recall,
        aged.recomputed,
        fresh.recomputed,
    );
    Ok(())
}
