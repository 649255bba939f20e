use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use featherdex_encoder::stand_in::{self, FnDevice};
use featherdex_encoder::{BatchShape, Input, Model, ModelInfo, Models, PoolSettings, Weights};
use featherdex_engine::*;
use featherdex_index::Random;
use featherdex_store::{LocalStorage, Storage};

pub const DIMENSION: usize = 128;
pub const NAME: &str = "notes";

/// A bag of words: each word adds its own random vector. Words starting with `!` misbehave.
fn embed(model: &Model, text: &str) -> Vec<f32> {
    let ModelInfo { fingerprint, dimension, .. } = &model.info;
    if model.info.is_reranker() {
        return vec![text.len() as f32];
    }
    let mut vector = vec![0.0; *dimension];
    for word in text.split_whitespace() {
        match word {
            "!nan" => return vec![f32::NAN; *dimension],
            "!nan-if-narrow" if fingerprint == "narrow" => return vec![f32::NAN; *dimension],
            "!infinite" => return vec![f32::INFINITY; *dimension],
            "!zero" => return vec![0.0; *dimension],
            "!short" => return vec![1.0],
            "!panic" => panic!("asked to"),
            "!slow" => std::thread::sleep(Duration::from_millis(5)),
            _ => {}
        }
        let seed = if fingerprint == "first" { 7 } else { 8 };
        let hash =
            word.bytes().fold(seed, |hash: u64, byte| hash.wrapping_mul(257) ^ u64::from(byte));
        let mut random = Random::new(hash);
        vector.iter_mut().for_each(|value| *value += random.fraction() - 0.5);
    }
    if model.weights() == Some(Weights::Int8) {
        vector.iter_mut().for_each(|value| *value = value.round());
    }
    vector
}

/// `words`, which is the default; `alias`, which is the same; `narrow`; and the reranker `longest`.
pub fn models(fingerprint: &str, weights: Weights, calls: &Arc<AtomicUsize>) -> Arc<Models> {
    let declared = [
        ("words", fingerprint, DIMENSION),
        ("alias", fingerprint, DIMENSION),
        ("narrow", "narrow", 77),
        ("longest", "longest", 1),
    ];
    let infos = declared.map(|(name, fingerprint, dimension)| ModelInfo {
        name: name.into(),
        fingerprint: fingerprint.into(),
        dimension,
    });
    let calls = calls.clone();
    let run = move |model: &Model, inputs: &[Input]| {
        calls.fetch_add(inputs.len(), Ordering::SeqCst);
        Ok(inputs.iter().map(|input| embed(model, &input.text)).collect())
    };
    let device = FnDevice { slots: 2, shape: BatchShape::ONE_AT_A_TIME, run };
    stand_in::models(&infos, weights, device, PoolSettings::default()).unwrap().into()
}

/// Upkeep runs only when asked.
pub fn manual() -> EngineSettings {
    EngineSettings {
        idle_after: Duration::MAX,
        embedding_cache_bytes: 0,
        ..EngineSettings::default()
    }
}

pub fn open(
    storage: Arc<dyn Storage>,
    fingerprint: &str,
    settings: EngineSettings,
    calls: &Arc<AtomicUsize>,
) -> Engine {
    Engine::open(storage, models(fingerprint, Weights::Float, calls), settings).unwrap()
}

pub struct Fixture {
    pub engine: Engine,
    pub calls: Arc<AtomicUsize>,
    settings: EngineSettings,
    root: tempfile::TempDir,
}

impl Fixture {
    pub fn new() -> Self {
        Self::with(manual(), CollectionConfig::default())
    }

    pub fn with(settings: EngineSettings, config: CollectionConfig) -> Self {
        let fixture = Self::start(tempfile::tempdir().unwrap(), "first", settings);
        fixture.engine.create_collection(NAME, &config).unwrap();
        fixture
    }

    fn start(root: tempfile::TempDir, fingerprint: &str, settings: EngineSettings) -> Self {
        let (storage, calls) = (Arc::new(LocalStorage::open(root.path()).unwrap()), Arc::default());
        Self { engine: open(storage, fingerprint, settings.clone(), &calls), calls, settings, root }
    }

    pub fn restart(self) -> Self {
        self.restart_as("first", |_| {})
    }

    /// `meanwhile` gets the collection's folder.
    pub fn restart_as(self, fingerprint: &str, meanwhile: impl FnOnce(PathBuf)) -> Self {
        let folder = self.folder();
        drop(self.engine);
        meanwhile(folder);
        Self::start(self.root, fingerprint, self.settings)
    }

    pub fn folder(&self) -> PathBuf {
        self.root.path().join("collections").join(NAME)
    }

    pub fn files(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.folder()).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    pub fn calls(&self) -> usize {
        self.calls.load(Ordering::SeqCst)
    }

    pub fn add(&self, documents: impl IntoIterator<Item = Document>) {
        self.engine.add(NAME, documents.into_iter().collect(), &Cancel::never()).unwrap();
    }

    pub fn delete(&self, numbers: impl IntoIterator<Item = usize>) -> u64 {
        self.engine
            .delete(
                NAME,
                Target::Ids(numbers.into_iter().map(|it| it.to_string()).collect()),
                &Cancel::never(),
            )
            .unwrap()
            .outcome
    }

    pub fn settle(&self) -> CollectionStats {
        self.engine.settle(NAME, &Cancel::never()).unwrap().stats
    }

    pub fn compact(&self) -> CollectionStats {
        self.engine.compact(NAME, &Cancel::never()).unwrap().stats
    }

    pub fn info(&self) -> CollectionInfo {
        self.engine.collection_info(NAME).unwrap()
    }

    pub fn stats(&self) -> CollectionStats {
        self.info().stats
    }

    pub fn run(&self, request: &SearchRequest) -> SearchResult {
        self.engine.search(NAME, request, &Cancel::never()).unwrap()
    }

    pub fn search(&self, text: &str, k: usize) -> Vec<Hit> {
        self.run(&query(text, k)).hits
    }

    /// The share of these documents that come first when searched for by their own text.
    pub fn self_recall(&self, documents: impl IntoIterator<Item = Document>) -> f64 {
        let found: Vec<bool> =
            documents.into_iter().map(|it| self.search(&it.text, 1)[0].id == it.id).collect();
        found.iter().filter(|&&found| found).count() as f64 / found.len() as f64
    }
}

pub fn query(text: &str, k: usize) -> SearchRequest {
    SearchRequest { query: text.into(), k: Some(k), ..SearchRequest::default() }
}

pub fn filter(expression: &str) -> FilterText {
    FilterText { expression: expression.into(), ..FilterText::default() }
}

pub fn page(after: &str, count: usize) -> Listing {
    Listing { after: after.into(), count, ..Listing::default() }
}

pub fn document(id: impl ToString, text: impl Into<String>) -> Document {
    Document { id: id.to_string(), text: text.into(), ..Document::default() }
}

/// About 300 bytes: words of one of 30 topics, and a few of its own.
pub fn text(number: usize) -> String {
    let mut random = Random::new(number as u64);
    let topic = random.below(30);
    let words = (0..16).map(|at| {
        format!("topic{topic:02}-word{:05}", random.below(if at < 10 { 12 } else { 99_999 }))
    });
    words.collect::<Vec<_>>().join(" ")
}

pub fn numbered(number: usize) -> Document {
    document(number, text(number))
}

pub fn wait_until(what: &str, holds: impl Fn() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
