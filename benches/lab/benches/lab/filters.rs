//! Recall, recomputes and time under filters of every selectivity.

use std::path::Path;

use anyhow::Result;
use featherdex_lab::{Corpus, Filtered};

use crate::heading;

const SHARES: [f64; 8] = [0.0001, 0.001, 0.01, 0.1, 0.3, 0.6, 0.9, 1.0];

pub fn run(data: &Path) -> Result<()> {
    let wiki = Filtered::new(Corpus::wiki(data)?.first(usize::MAX, 300))?;
    let plain = wiki.unfiltered()?;
    println!(
        "Unfiltered: recall {:.3}, {:.1} recomputes, {:.1} ms outside the encoder",
        plain.recall, plain.recomputed, plain.millis_outside_encoder
    );
    heading(&["Filter", "First use", "Later uses"]);
    for expression in [
        "chance < 0.5",
        "lang IN ('de', 'en') AND 'b' IN tags",
        "day >= '2020-06-01'",
        "name LIKE '%7%'",
    ] {
        let (first, later) = wiki.millis(expression)?;
        println!("| `{expression}` | {first:.1} ms | {later:.1} ms |");
    }
    heading(&["Selected", "By chance", "By topic"]);
    for share in SHARES {
        print!("| {}% |", share * 100.0);
        for field in Filtered::FIELDS {
            let it = wiki.measure(field, share)?;
            print!(
                " {:.3}, {:.2}×, {:+.1} ms |",
                it.recall,
                it.recomputed / plain.recomputed,
                it.millis_outside_encoder - plain.millis_outside_encoder
            );
        }
        println!();
    }
    Ok(())
}
