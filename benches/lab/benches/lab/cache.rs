//! Hit rates of the two caches. Every query is different, so none is a mere repeat.

use std::path::Path;

use anyhow::Result;
use featherdex_engine::{CollectionConfig, EngineSettings, SearchRequest, SearchStrategy};
use featherdex_lab::{Corpus, Rig, table_of};

use crate::heading;

pub fn run(data: &Path) -> Result<()> {
    let wiki = Corpus::wiki(data)?;
    let (warm_up, measured) = wiki.queries.split_at(wiki.queries.len() * 3 / 4);
    let truth = wiki.truth();
    let dimension = wiki.passages[0].vector.len();
    heading(&["Cache", "Size", "Hits, adaptive", "Hits, two-level"]);
    for (name, is_hubs) in [("Popular passages", false), ("Hubs", true)] {
        for percent in [2, 10] {
            let bytes = wiki.passages.len() * percent / 100 * dimension * size_of::<f32>();
            let settings = EngineSettings {
                embedding_cache_bytes: if is_hubs { 0 } else { bytes },
                ..Rig::settings()
            };
            let config = CollectionConfig {
                hub_cache_bytes: if is_hubs { bytes as u64 } else { 0 },
                ..Default::default()
            };
            let rig = Rig::new(table_of(&[&wiki]), dimension, settings, config)?;
            rig.add(&wiki.passages)?;
            rig.compact()?;
            print!("| {name} | {percent}% of the vectors ({:.1} MB) |", bytes as f64 / 1e6);
            for (strategy, step) in [(SearchStrategy::Adaptive, 1), (SearchStrategy::TwoLevel, 3)] {
                let request = SearchRequest { strategy, ..SearchRequest::default() };
                if !is_hubs {
                    rig.measure(&warm_up[..warm_up.len() / step], &truth, request.clone())?;
                }
                let mean = rig.measure(&measured[..measured.len() / step], &truth, request)?;
                print!(" {:.0}% |", 100.0 * mean.cache_hits / (mean.cache_hits + mean.recomputed));
            }
            println!();
        }
    }
    Ok(())
}
