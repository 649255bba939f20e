//! A device and models made of plain functions, for tests and benchmarks that need no real model.

use std::sync::Arc;

use crate::{
    BatchShape, Device, EmbedError, Input, LoadError, Model, ModelInfo, ModelLoader, Models, Offer,
    Pool, PoolSettings, Priority, RunError, Splitter, Weights,
};

pub struct FnDevice<F> {
    pub slots: usize,
    pub shape: BatchShape,
    pub run: F,
}

impl<F> Device for FnDevice<F>
where
    F: Fn(&Model, &[Input]) -> Result<Vec<Vec<f32>>, RunError> + Send + Sync,
{
    fn name(&self) -> String {
        "stand-in".into()
    }

    fn slots(&self) -> usize {
        self.slots
    }

    fn offer(&self, _: &Arc<Model>) -> Offer {
        Offer::Ready(self.shape)
    }

    fn run(&self, model: &Model, inputs: &[Input], _: Priority) -> Result<Vec<Vec<f32>>, RunError> {
        (self.run)(model, inputs)
    }
}

/// Each line is a passage.
pub struct Lines;

impl Splitter for Lines {
    fn first_passage(&self, text: &str) -> Result<usize, EmbedError> {
        Ok(text.find('\n').map_or(text.len(), |at| at + 1))
    }
}

/// Models that split at [`Lines`] and run on `device`. The first is the default.
pub fn models(
    infos: &[ModelInfo],
    weights: Weights,
    device: impl Device + 'static,
    settings: PoolSettings,
) -> Result<Models, LoadError> {
    let pool = Pool::start(settings)?;
    pool.attach(Arc::new(device));
    let loaders = infos.iter().cloned().map(|info| {
        let name = info.name.clone();
        let load = move || Ok(Model::new(info.clone(), Arc::new(Lines), Some(weights)));
        (name, Box::new(load) as ModelLoader)
    });
    Models::new(pool, loaders, infos.first().map_or("", |info| &info.name), None)
}
