//! A corpus with synthetic metadata, from which a filter can select any share.

use std::time::Instant;

use anyhow::Result;
use featherdex_engine::{Cancel, CollectionConfig, Document, FilterText, SearchRequest};
use featherdex_index::{Random, dot};
use serde_json::json;

use crate::{COLLECTION, Corpus, Measured, Rig, Truth};

pub struct Filtered {
    rig: Rig,
    corpus: Corpus,
    /// For each of [`Self::FIELDS`], each passage's value. They are spread evenly from 0 to 1.
    values: [Vec<f64>; 2],
}

impl Filtered {
    /// `topic` ranks passages by likeness to one of them, so a small share is far from most queries.
    pub const FIELDS: [&str; 2] = ["chance", "topic"];

    pub fn new(corpus: Corpus) -> Result<Self> {
        let (mut random, passages) = (Random::new(1), &corpus.passages);
        let ranks = |keys: Vec<f32>| {
            let mut order: Vec<usize> = (0..keys.len()).collect();
            order.sort_by(|&a, &b| keys[b].total_cmp(&keys[a]));
            let mut ranks = vec![0.0; keys.len()];
            order
                .iter()
                .zip(0..)
                .for_each(|(&at, rank)| ranks[at] = f64::from(rank) / keys.len() as f64);
            ranks
        };
        let chance = ranks(passages.iter().map(|_| random.fraction()).collect());
        let topic = ranks(passages.iter().map(|it| dot(&it.vector, &passages[0].vector)).collect());
        let documents = passages.iter().enumerate().map(|(at, entry)| {
            let (lang, day) = (["en", "de", "fr"][at % 3], format!("{}-{:02}-{:02}", 2000 + at % 25, 1 + at % 12, 1 + at % 28));
            let tags = &["a", "b", "c"][..at % 4];
            let metadata = json!({ "chance": chance[at], "topic": topic[at], "lang": lang, "day": day, "tags": tags, "name": entry.id });
            Document { id: entry.id.clone(), text: entry.text.to_string(), metadata: metadata.as_object().cloned().unwrap_or_default() }
        });
        let rig = Rig::empty(&[&corpus], CollectionConfig::default())?;
        rig.engine.add(COLLECTION, documents.collect(), &Cancel::never())?;
        rig.compact()?;
        Ok(Self { rig, corpus, values: [chance, topic] })
    }

    pub fn unfiltered(&self) -> Result<Measured> {
        self.rig.measure(&self.corpus.queries, &self.corpus.truth(), SearchRequest::default())
    }

    pub fn measure(&self, field: &str, share: f64) -> Result<Measured> {
        let values = &self.values[usize::from(field == Self::FIELDS[1])];
        let kept: Vec<_> =
            self.corpus.passages.iter().zip(values).filter(|&(_, &value)| value < share).collect();
        let truth = Truth::new(&self.corpus.queries, kept.len(), |at| kept[at].0.vector.clone());
        let filter =
            Some(FilterText { expression: format!("{field} < {share}"), ..FilterText::default() });
        self.rig.measure(
            &self.corpus.queries,
            &truth,
            SearchRequest { filter, ..SearchRequest::default() },
        )
    }

    /// Counting by it the first time, and the mean after that.
    pub fn millis(&self, expression: &str) -> Result<(f64, f64)> {
        let filter = FilterText { expression: expression.into(), ..FilterText::default() };
        let time = |_| {
            let start = Instant::now();
            self.rig.engine.count(COLLECTION, Some(&filter), &Cancel::never())?;
            Ok::<_, anyhow::Error>(start.elapsed().as_secs_f64() * 1000.0)
        };
        Ok((time(0)?, (0..20).map(time).sum::<Result<f64>>()? / 20.0))
    }
}
