//! Wiki at several budgets, imported as a server would: indexed while the adds go on.

use std::path::Path;

use anyhow::Result;
use featherdex_engine::{CollectionConfig, EngineSettings};
use featherdex_lab::{Corpus, Rig, table_of};

use crate::heading;

pub fn run(data: &Path) -> Result<()> {
    let wiki = Corpus::wiki(data)?.first(usize::MAX, 1000);
    let truth = wiki.truth();
    heading(&[
        "Budget",
        "Index",
        "Code",
        "Graph",
        "Embeddings a passage",
        "Recall at 0.90",
        "Recomputes",
    ]);
    for share in [0.05, 0.2] {
        let buffer_passages = EngineSettings::default().buffer_passages;
        let settings = EngineSettings { buffer_passages, ..Rig::settings() };
        let config = CollectionConfig { index_budget: Some(share), ..CollectionConfig::default() };
        let rig = Rig::new(table_of(&[&wiki]), wiki.passages[0].vector.len(), settings, config)?;
        for buffer in wiki.passages.chunks(buffer_passages) {
            rig.add(buffer)?;
            // The real encoder is slow enough for indexing to keep up; a table is not.
            while rig.stats()?.buffered_passages >= buffer_passages as u64 {
                std::thread::sleep(std::time::Duration::from_millis(50));
            }
        }
        let (stats, mean) = (rig.compact()?, rig.at(&wiki.queries, &truth, 3, 0.9)?);
        let usage = stats.disk_usage;
        let [index, code, graph, embeddings] =
            [usage.index(), usage.codes, usage.graph, stats.write_embeddings]
                .map(|it| it as f64 / stats.passages as f64);
        println!(
            "| {share} | {index:.1} B | {code:.0} B | {graph:.1} B | {embeddings:.2} | {:.3} | {:.1} |",
            mean.recall, mean.recomputed
        );
    }
    Ok(())
}
