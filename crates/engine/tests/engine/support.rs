use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use featherdex_encoder::{Backend, EmbedError, Encoder, ModelInfo, Role, Splitter};
use featherdex_engine::*;
use featherdex_index::Random;
use featherdex_store::{LocalStorage, Storage};

pub const DIMENSION: usize = 128;
pub const NAME: &str = "notes";

/// A bag of words: each word adds its own random vector. Words starting with `!` misbehave.
struct Words(Arc<AtomicUsize>);

impl Backend for Words {
    fn embed(&mut self, text: &str, _: Role) -> std::result::Result<Vec<f32>, EmbedError> {
        self.0.fetch_add(1, Ordering::SeqCst);
        let mut vector = vec![0.0; DIMENSION];
        for word in text.split_whitespace() {
            match word {
                "!nan" => return Ok(vec![f32::NAN; DIMENSION]),
                "!infinite" => return Ok(vec![f32::INFINITY; DIMENSION]),
                "!zero" => return Ok(vec![0.0; DIMENSION]),
                "!short" => return Ok(vec![1.0]),
                "!panic" => panic!("asked to"),
                "!slow" => std::thread::sleep(Duration::from_millis(5)),
                _ => {}
            }
            let mut random = Random::new(
                word.bytes().fold(7, |hash: u64, byte| hash.wrapping_mul(257) ^ u64::from(byte)),
            );
            vector.iter_mut().for_each(|value| *value += random.fraction() - 0.5);
        }
        Ok(vector)
    }
}

/// Each line is a passage.
impl Splitter for Words {
    fn first_passage(&self, text: &str) -> std::result::Result<usize, EmbedError> {
        Ok(text.find('\n').map_or(text.len(), |at| at + 1))
    }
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
    let info =
        ModelInfo { name: "words".into(), fingerprint: fingerprint.into(), dimension: DIMENSION };
    let backends = (0..2).map(|_| Box::new(Words(calls.clone())) as _).collect();
    let encoder = Encoder::new(info, Arc::new(Words(calls.clone())), backends).unwrap();
    Engine::open(storage, encoder.into(), settings).unwrap()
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
            .delete(NAME, numbers.into_iter().map(|number| number.to_string()).collect())
            .unwrap()
    }

    pub fn settle(&self) -> CollectionStats {
        self.engine.settle(NAME, &Cancel::never()).unwrap().stats
    }

    pub fn compact(&self) -> CollectionStats {
        self.engine.compact(NAME, &Cancel::never()).unwrap().stats
    }

    pub fn stats(&self) -> CollectionStats {
        self.engine.collection_info(NAME).unwrap().stats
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
