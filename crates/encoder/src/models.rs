//! The declared models: each is loaded on first use and unloaded when idle.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::{
    Cancel, EmbedError, Encoder, EncoderSettings, LoadError, Model, ModelInfo, Pool, Weights,
    model, onnx,
};

/// A failed load may have taken long, so calls that follow it closely get its error.
const REST_AFTER_FAILURE: Duration = Duration::from_secs(2);
const LOOK_FOR_IDLE_EVERY: Duration = Duration::from_millis(500);

/// Reads a model's files afresh, so that a change to them is noticed.
pub type ModelLoader = Box<dyn Fn() -> Result<Model, LoadError> + Send + Sync>;

#[derive(Clone, Debug)]
pub struct ModelStatus {
    pub name: String,
    pub is_default: bool,
    pub is_loaded: bool,
    pub weights: Option<Weights>,
    /// How its last load ended.
    pub last_load: Option<Result<ModelInfo, Arc<LoadError>>>,
}

struct Declared {
    loader: ModelLoader,
    loading: Mutex<()>,
    state: Mutex<State>,
}

struct State {
    encoder: Option<Arc<Encoder>>,
    last_load: Option<Result<ModelInfo, Arc<LoadError>>>,
    /// The last use, or the last failure.
    touched: Instant,
}

impl Declared {
    fn at_hand(&self) -> Option<Result<Arc<Encoder>, Arc<LoadError>>> {
        let mut state = self.state.lock();
        if let Some(encoder) = state.encoder.clone() {
            state.touched = Instant::now();
            return Some(Ok(encoder));
        }
        let failure = state.last_load.clone()?.err()?;
        (state.touched.elapsed() < REST_AFTER_FAILURE).then_some(Err(failure))
    }

    fn unload_if_idle(&self, after: Duration) -> Option<Arc<Encoder>> {
        let mut state = self.state.lock();
        if Arc::strong_count(state.encoder.as_ref()?) > 1 {
            state.touched = Instant::now();
            return None;
        }
        if state.touched.elapsed() > after { state.encoder.take() } else { None }
    }
}

pub struct Models {
    pool: Arc<Pool>,
    declared: Arc<BTreeMap<String, Declared>>,
    default: String,
}

impl Models {
    /// Checks the settings and opens the local devices. It loads no model.
    pub fn start(settings: &EncoderSettings) -> Result<Self, LoadError> {
        let sources = model::sources(settings)?;
        let (devices, weights) = onnx::open_devices(settings)?;
        let pool = Pool::start(settings.pool)?;
        devices.into_iter().for_each(|device| _ = pool.attach(device));
        let loaders = sources
            .into_iter()
            .map(|(name, source)| (name, Box::new(move || source.load(weights)) as ModelLoader));
        Self::new(pool, loaders, &settings.default_model, settings.unload_after)
    }

    pub fn new(
        pool: Arc<Pool>,
        loaders: impl IntoIterator<Item = (String, ModelLoader)>,
        default: &str,
        unload_after: Option<Duration>,
    ) -> Result<Self, LoadError> {
        let declared = loaders.into_iter().map(|(name, loader)| {
            let state = State { encoder: None, last_load: None, touched: Instant::now() };
            (name, Declared { loader, loading: Mutex::new(()), state: Mutex::new(state) })
        });
        let models = Self { pool, declared: Arc::new(declared.collect()), default: default.into() };
        models.find(default)?;
        let Some(after) = unload_after else { return Ok(models) };
        let watched = Arc::downgrade(&models.declared);
        std::thread::Builder::new().name("model-watch".into()).spawn(move || {
            while let Some(declared) = watched.upgrade() {
                for encoder in declared.values().filter_map(|it| it.unload_if_idle(after)) {
                    tracing::info!(model = encoder.info().name, "unloaded an idle model");
                }
                drop(declared);
                std::thread::sleep(LOOK_FOR_IDLE_EVERY);
            }
        })?;
        Ok(models)
    }

    pub fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }

    pub fn default_name(&self) -> &str {
        &self.default
    }

    /// Loads the model if need be, which holds up only the calls that want this one.
    pub fn encoder(&self, name: &str) -> Result<Arc<Encoder>, Arc<LoadError>> {
        let declared = self.find(name)?;
        if let Some(result) = declared.at_hand() {
            return result;
        }
        let _one_load = declared.loading.lock();
        if let Some(result) = declared.at_hand() {
            return result;
        }
        let start = Instant::now();
        let loaded = (declared.loader)().and_then(|it| Encoder::prepare(it, self.pool.clone()));
        let loaded = loaded.map(Arc::new).map_err(Arc::new);
        if let Ok(encoder) = &loaded {
            let (fingerprint, weights) = (&encoder.info().fingerprint, encoder.weights());
            let weights = weights.map(tracing::field::display);
            tracing::info!(model = name, fingerprint, weights, took = ?start.elapsed(), "loaded a model");
        }
        *declared.state.lock() = State {
            encoder: loaded.clone().ok(),
            last_load: Some(loaded.clone().map(|encoder| encoder.info().clone())),
            touched: Instant::now(),
        };
        loaded
    }

    /// Waits while another call loads the model, so that a stalled download keeps only one thread.
    pub fn wait_for_load(&self, name: &str, cancel: &Cancel) -> Result<(), EmbedError> {
        let Ok(declared) = self.find(name) else { return Ok(()) };
        while declared.loading.try_lock_for(Duration::from_millis(50)).is_none() {
            cancel.check()?;
        }
        Ok(())
    }

    /// What is known without loading anything.
    pub fn status(&self, name: &str) -> Result<ModelStatus, LoadError> {
        let state = self.find(name)?.state.lock();
        Ok(ModelStatus {
            name: name.to_owned(),
            is_default: name == self.default,
            is_loaded: state.encoder.is_some(),
            weights: state.encoder.as_ref().and_then(|encoder| encoder.weights()),
            last_load: state.last_load.clone(),
        })
    }

    pub fn statuses(&self) -> Vec<ModelStatus> {
        self.declared.keys().filter_map(|name| self.status(name).ok()).collect()
    }

    fn find(&self, name: &str) -> Result<&Declared, LoadError> {
        self.declared.get(name).ok_or_else(|| LoadError::Undeclared {
            name: name[..name.floor_char_boundary(200)].to_owned(),
            known: self.declared.keys().cloned().collect(),
        })
    }
}

impl Drop for Models {
    fn drop(&mut self) {
        self.pool.drain();
    }
}
