//! An engine in a temporary folder, whose encoder looks vectors up.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use featherdex_encoder::stand_in::{self, FnDevice};
use featherdex_encoder::{
    BatchShape, Device, Input, Model, ModelInfo, PoolSettings, RunError, Weights,
};
use featherdex_engine::{
    Cancel, CollectionConfig, CollectionStats, Document, Engine, EngineSettings, LongText,
    SearchRequest, Target,
};
use featherdex_index::dot;
use featherdex_store::LocalStorage;

use crate::{Corpus, Entry, Truth};

pub const COLLECTION: &str = "lab";
const WORKERS: usize = 2;

pub type VectorOf = Arc<dyn Fn(&str) -> Option<Arc<[f32]>> + Send + Sync>;

pub fn table_of(corpora: &[&Corpus]) -> VectorOf {
    let entries = corpora.iter().flat_map(|corpus| corpus.passages.iter().chain(&corpus.queries));
    let table: HashMap<_, _> =
        entries.map(|entry| (entry.text.clone(), entry.vector.clone())).collect();
    Arc::new(move |text| table.get(text).cloned())
}

pub fn look_up(vector_of: &VectorOf, inputs: &[Input]) -> Result<Vec<Vec<f32>>, RunError> {
    let vectors = inputs.iter().map(|input| Some(vector_of(&input.text)?.to_vec()));
    vectors.collect::<Option<_>>().ok_or_else(|| RunError::Failed("no stored vector".into()))
}

/// Means over the queries.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measured {
    pub recall: f64,
    pub recomputed: f64,
    pub cache_hits: f64,
    pub codes_scored: f64,
    /// In the filter, the index and reading text.
    pub millis_outside_encoder: f64,
}

pub struct Rig {
    pub engine: Engine,
    vector_of: VectorOf,
    _folder: tempfile::TempDir,
}

impl Rig {
    /// Upkeep runs only when asked, so that every run gives the same result.
    pub fn settings() -> EngineSettings {
        let (buffer_passages, idle_after) = (usize::MAX, Duration::MAX);
        EngineSettings {
            embedding_cache_bytes: 0,
            buffer_passages,
            idle_after,
            ..EngineSettings::default()
        }
    }

    pub fn new(
        vector_of: VectorOf,
        dimension: usize,
        settings: EngineSettings,
        config: CollectionConfig,
    ) -> Result<Self> {
        let table = vector_of.clone();
        let run = move |_: &Model, inputs: &[Input]| look_up(&table, inputs);
        let device = FnDevice { slots: WORKERS, shape: BatchShape::ONE_AT_A_TIME, run };
        Self::on(device, vector_of, dimension, settings, config)
    }

    pub fn on(
        device: impl Device + 'static,
        vector_of: VectorOf,
        dimension: usize,
        settings: EngineSettings,
        config: CollectionConfig,
    ) -> Result<Self> {
        let info = ModelInfo { name: "table".into(), fingerprint: "table".into(), dimension };
        let models = stand_in::models(&[info], Weights::Float, device, PoolSettings::default())?;
        let folder = tempfile::tempdir()?;
        let engine =
            Engine::open(Arc::new(LocalStorage::open(folder.path())?), models.into(), settings)?;
        engine.create_collection(
            COLLECTION,
            &CollectionConfig { long_text: LongText::Truncate, ..config },
        )?;
        Ok(Self { engine, vector_of, _folder: folder })
    }

    pub fn empty(corpora: &[&Corpus], config: CollectionConfig) -> Result<Self> {
        Self::new(table_of(corpora), corpora[0].passages[0].vector.len(), Self::settings(), config)
    }

    /// The whole corpus, added and compacted.
    pub fn fresh(corpus: &Corpus, config: CollectionConfig) -> Result<Self> {
        let rig = Self::empty(&[corpus], config)?;
        rig.add(&corpus.passages)?;
        rig.compact()?;
        Ok(rig)
    }

    pub fn add(&self, entries: &[Entry]) -> Result<()> {
        for batch in entries.chunks(4096) {
            let document = |entry: &Entry| Document {
                id: entry.id.clone(),
                text: entry.text.to_string(),
                ..Document::default()
            };
            self.engine.add(COLLECTION, batch.iter().map(document).collect(), &Cancel::never())?;
        }
        Ok(())
    }

    /// Adds in steps, with the upkeep that an idle server does after each. A step
    /// is at most `step`, and smaller while the collection is.
    pub fn trickle(&self, mut entries: &[Entry], step: usize) -> Result<()> {
        let mut held = self.stats()?.passages as usize;
        while let Some(now) = entries
            .split_off(..(held / 4).clamp(1, step).min(entries.len()))
            .filter(|it| !it.is_empty())
        {
            self.add(now)?;
            held = self.settle()?.passages as usize;
        }
        Ok(())
    }

    pub fn delete(&self, entries: &[Entry]) -> Result<()> {
        let ids = entries.iter().map(|entry| entry.id.clone()).collect();
        self.engine.delete(COLLECTION, Target::Ids(ids), &Cancel::never())?;
        Ok(())
    }

    pub fn settle(&self) -> Result<CollectionStats> {
        Ok(self.engine.settle(COLLECTION, &Cancel::never())?.stats)
    }

    pub fn compact(&self) -> Result<CollectionStats> {
        Ok(self.engine.compact(COLLECTION, &Cancel::never())?.stats)
    }

    pub fn stats(&self) -> Result<CollectionStats> {
        Ok(self.engine.collection_info(COLLECTION)?.stats)
    }

    /// The default strategy.
    pub fn at(
        &self,
        queries: &[Entry],
        truth: &Truth,
        k: usize,
        target_recall: f64,
    ) -> Result<Measured> {
        let request = SearchRequest {
            k: Some(k),
            target_recall: Some(target_recall),
            ..SearchRequest::default()
        };
        self.measure(queries, truth, request)
    }

    pub fn measure(
        &self,
        queries: &[Entry],
        truth: &Truth,
        mut request: SearchRequest,
    ) -> Result<Measured> {
        let (mut mean, count) = (Measured::default(), queries.len() as f64);
        let k = *request.k.get_or_insert(3);
        for (at, query) in queries.iter().enumerate() {
            request.query = query.text.to_string();
            let result = self.engine.search(COLLECTION, &request, &Cancel::never())?;
            let vectors = result.hits.iter().filter_map(|hit| (self.vector_of)(&hit.text));
            mean.recall +=
                truth.recall(at, k, vectors.map(|vector| dot(&query.vector, &vector))) / count;
            mean.recomputed += result.stats.recomputed as f64 / count;
            mean.cache_hits += result.stats.cache_hits as f64 / count;
            mean.codes_scored += result.stats.codes_scored as f64 / count;
            let times = result.stats.times;
            mean.millis_outside_encoder +=
                (times.filter + times.index + times.text).as_secs_f64() * 1000.0 / count;
        }
        Ok(mean)
    }
}
