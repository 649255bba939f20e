//! A device of this machine: the CPU's cores, or one accelerator.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::profile::Profile;
use super::provider::Provider;
use super::session::ModelSession;
use crate::model::Network;
use crate::pool::batch_mates;
use crate::{
    BatchShape, Device, DeviceName, EncoderSettings, Input, LoadError, Model, Offer, Priority,
    RunError, Weights,
};

pub struct LocalDevice {
    provider: Provider,
    slots: usize,
    batch_size: Option<usize>,
    batch_tokens: usize,
    cache_dir: PathBuf,
    loaded: Mutex<HashMap<u64, Arc<Loaded>>>,
}

struct Loaded {
    network: Arc<Network>,
    weights: PathBuf,
    compiled: Option<PathBuf>,
    shape: BatchShape,
    /// A run takes one, and gives it back only if all went well.
    sessions: Mutex<Vec<ModelSession>>,
}

impl LocalDevice {
    pub fn new(provider: Provider, settings: &EncoderSettings) -> Self {
        Self {
            provider,
            slots: if provider.device == DeviceName::Cpu { settings.cpu_workers.max(1) } else { 1 },
            batch_size: settings.batch_size,
            batch_tokens: settings.batch_tokens,
            cache_dir: settings.cache_dir.clone(),
            loaded: Mutex::default(),
        }
    }

    fn open(&self, loaded: &Loaded) -> Result<ModelSession, String> {
        let builder = self.provider.builder(loaded.compiled.as_deref());
        let session = builder.and_then(|mut builder| builder.commit_from_file(&loaded.weights));
        ModelSession::new(session.map_err(|error| error.to_string())?, loaded.network.clone())
    }

    /// Opens a session for each slot, and profiles the first.
    fn fill(&self, loaded: &mut Loaded, model: &Model) -> Result<(), String> {
        let mut sessions: Vec<ModelSession> = std::thread::scope(|scope| {
            let opening: Vec<_> =
                (0..self.slots).map(|_| scope.spawn(|| self.open(loaded))).collect();
            let opened = opening.into_iter().map(|thread| thread.join());
            opened
                .map(|it| it.unwrap_or(Err("opening it panicked".into())))
                .collect::<Result<_, _>>()
        })?;
        let mut profile = Profile { session: &mut sessions[0], tokens: &loaded.network.tokens };
        let (found, stated) = (profile.dimension()?, model.info.dimension);
        if found != stated {
            return Err(format!(
                "its vectors have {found} numbers, not {stated}; check `dimension` and `pooling`"
            ));
        }
        // Dynamic quantisation scales a whole batch at once, so its texts would change each other.
        let is_float = model.weights() == Some(Weights::Float);
        if self.batch_size != Some(1) && is_float && profile.ignores_batch_mates()? {
            loaded.shape = profile.shape(self.batch_size, self.batch_tokens)?;
        } else if self.batch_size != Some(1) && is_float {
            let reason = "its vectors depend on their batch mates, or it takes one text at a time";
            if self.batch_size.is_some() {
                return Err(format!("{reason}, so batch_size must be 1 or unset"));
            }
            tracing::warn!(model = model.info.name, "{reason}; it runs without batches");
        }
        loaded.sessions = Mutex::new(sessions);
        Ok(())
    }

    fn embed(&self, loaded: &Loaded, inputs: &[Input]) -> Result<Vec<Vec<f32>>, String> {
        let tokens = &loaded.network.tokens;
        let texts = match self.provider.device {
            DeviceName::Cpu => inputs.iter().map(|it| tokens.model_input(it)).collect(),
            _ => tokens.model_inputs_on_all_cores(inputs),
        };
        let texts: Vec<_> = texts.map_err(|error| error.to_string())?;
        let spare = loaded.sessions.lock().pop();
        let mut session = spare.map_or_else(|| self.open(loaded), Ok)?;
        // The queue only estimates lengths, so the token budget is enforced here.
        let shape =
            BatchShape { overhead_tokens: loaded.shape.max_tokens.min(1 << 30), ..loaded.shape };
        let mut vectors = vec![Vec::new(); texts.len()];
        let mut left: Vec<usize> = (0..texts.len()).collect();
        while !left.is_empty() {
            let lengths: Vec<usize> = left.iter().map(|&at| texts[at].ids.len()).collect();
            let chosen: Vec<usize> =
                batch_mates(&lengths, shape).iter().map(|&at| left[at]).collect();
            let batch: Vec<_> = chosen.iter().map(|&at| &texts[at]).collect();
            chosen.iter().zip(session.run(&batch)?).for_each(|(&at, vector)| vectors[at] = vector);
            left.retain(|at| !chosen.contains(at));
        }
        loaded.sessions.lock().push(session);
        Ok(vectors)
    }
}

impl Device for LocalDevice {
    fn name(&self) -> String {
        self.provider.device.to_string()
    }

    fn slots(&self) -> usize {
        self.slots
    }

    fn prepare(&self, model: &Model) -> Result<(), LoadError> {
        let no_file = || LoadError::Settings(format!("{} has no ONNX file", model.info.name));
        let network = model.network.clone().ok_or_else(no_file)?;
        let file = match (model.weights(), &network.int8) {
            (Some(Weights::Int8), Some(int8)) => int8,
            _ => &network.float,
        };
        file.fetch()?;
        // CoreML's own cache key misses a change of weights alone.
        let compiled = (self.provider.device == DeviceName::CoreMl)
            .then(|| self.cache_dir.join("coreml").join(&file.sha256));
        compiled.iter().try_for_each(fs_err::create_dir_all)?;
        let (weights, shape) = (file.path.clone(), BatchShape::ONE_AT_A_TIME);
        let mut loaded = Loaded { network, weights, compiled, shape, sessions: Mutex::default() };
        self.fill(&mut loaded, model).map_err(|reason| LoadError::Model {
            place: format!("{} on {}", loaded.weights.display(), self.name()),
            reason,
        })?;
        let batch_size = loaded.shape.max_texts;
        tracing::info!(model = model.info.name, device = self.name(), batch_size, "ready");
        self.loaded.lock().insert(model.id(), Arc::new(loaded));
        Ok(())
    }

    fn release(&self, model: &Model) {
        let released = self.loaded.lock().remove(&model.id());
        // Freed only now, since the pool takes this lock under its own.
        drop(released);
    }

    fn offer(&self, model: &Arc<Model>) -> Offer {
        let shape = self.loaded.lock().get(&model.id()).map(|loaded| loaded.shape);
        shape.map_or_else(|| Offer::Refused("the model is not loaded".into()), Offer::Ready)
    }

    fn run(&self, model: &Model, inputs: &[Input], _: Priority) -> Result<Vec<Vec<f32>>, RunError> {
        let loaded = self.loaded.lock().get(&model.id()).cloned();
        let loaded = loaded.ok_or_else(|| RunError::Away("the model was unloaded".into()))?;
        self.embed(&loaded, inputs).map_err(RunError::Failed)
    }
}
