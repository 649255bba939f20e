//! From a declaration to a [`Model`]: finds the files and takes their fingerprint.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::files::Files;
use super::recipe::Recipe;
use super::{Network, Tokens, builtin};
use crate::download::{fetch_verified, sha256_hex, sha256_of_files};
use crate::{BUILTIN_MODEL, EncoderSettings, LoadError, Model, ModelInfo, ModelSettings, Weights};

const MAX_NAME_BYTES: usize = 128;

pub struct WeightsFile {
    pub path: PathBuf,
    pub sha256: String,
    /// Where on the Hub it comes from, if it may not be here yet.
    pub pinned_remote: Option<String>,
}

impl WeightsFile {
    pub fn fetch(&self) -> Result<(), LoadError> {
        let remote = self.pinned_remote.as_deref();
        remote.map_or(Ok(()), |remote| fetch_verified(remote, &self.sha256, &self.path))
    }
}

pub struct Parts {
    pub tokenizer: WeightsFile,
    pub float: WeightsFile,
    pub int8: Option<WeightsFile>,
    pub recipe: Recipe,
}

/// Which of a model's files runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WeightsRule {
    Exactly(Weights),
    Int8IfThere,
    AsWorkersHave,
}

pub struct Source {
    name: String,
    origin: Origin,
}

enum Origin {
    Builtin { cache_dir: PathBuf },
    Declared(Files, Box<ModelSettings>),
}

pub fn sources(settings: &EncoderSettings) -> Result<BTreeMap<String, Source>, LoadError> {
    let cache_dir = settings.cache_dir.clone();
    let mut origins = BTreeMap::from([(BUILTIN_MODEL.to_owned(), Origin::Builtin { cache_dir })]);
    for (name, model) in &settings.models {
        let bad = |reason: &str| LoadError::Settings(format!("the model {name:?}: {reason}"));
        if name.is_empty() || name.len() > MAX_NAME_BYTES {
            return Err(bad(&format!("a name has from 1 to {MAX_NAME_BYTES} bytes")));
        }
        if model.normalize == Some(false) {
            return Err(bad("`normalize` cannot be false, since Featherdex ranks by cosine"));
        }
        let files = Files::of(model, &settings.cache_dir).map_err(|reason| bad(&reason))?;
        origins.insert(name.clone(), Origin::Declared(files, model.clone().into()));
    }
    Ok(origins.into_iter().map(|(name, origin)| (name.clone(), Source { name, origin })).collect())
}

impl Source {
    pub fn load(&self, rule: WeightsRule) -> Result<Model, LoadError> {
        let parts = match &self.origin {
            Origin::Builtin { cache_dir } => builtin::parts(cache_dir)?,
            Origin::Declared(files, settings) => declared_parts(files, settings)?,
        };
        let weights = match (rule, &parts.int8) {
            (WeightsRule::Exactly(Weights::Int8), None) => {
                return Err(LoadError::Settings(format!(
                    "weights is int8, but the model {:?} names no int8_onnx file",
                    self.name
                )));
            }
            (WeightsRule::Exactly(weights), _) => Some(weights),
            (_, None) => Some(Weights::Float),
            (WeightsRule::Int8IfThere, Some(_)) => Some(Weights::Int8),
            (WeightsRule::AsWorkersHave, Some(_)) => None,
        };
        let fingerprint = parts.fingerprint();
        let Parts { tokenizer, float, int8, recipe: Recipe { reading, head, dimension } } = parts;
        let tokens = Arc::new(Tokens::load(&tokenizer.path, reading, head.skips_prefix)?);
        let info = ModelInfo { name: self.name.clone(), fingerprint, dimension };
        let mut model = Model::new(info, tokens.clone(), weights);
        model.network = Some(Arc::new(Network { tokens, head, float, int8 }));
        Ok(model)
    }
}

impl Parts {
    /// Collections store this, so the text that it hashes must never change for an existing model.
    fn fingerprint(&self) -> String {
        // Both weight files count, so that either may serve a collection.
        let int8 = self.int8.as_ref().map_or("-", |file| &file.sha256);
        let identity = format!(
            "weights {} {int8}\ntokenizer {}\n{}{}",
            self.float.sha256,
            self.tokenizer.sha256,
            self.recipe.head.identity(),
            self.recipe.reading.identity(),
        );
        sha256_hex(identity.as_bytes())[..32].to_owned()
    }
}

fn declared_parts(files: &Files, settings: &ModelSettings) -> Result<Parts, LoadError> {
    let hashed = |path: PathBuf, data: Vec<PathBuf>| {
        let sha256 = sha256_of_files([&path].into_iter().chain(&data))?;
        Ok::<_, LoadError>(WeightsFile { path, sha256, pinned_remote: None })
    };
    let weights = |names: &[&str]| {
        let advice = "Export the model to ONNX, or name its file with `onnx`";
        let (name, path) = files.required(names, advice)?;
        // Exporters put large tensors beside the graph, under one of these names.
        let data = ["_data", ".data"].map(|ending| files.optional(&format!("{name}{ending}")));
        hashed(path, data.into_iter().filter_map(Result::transpose).collect::<Result<_, _>>()?)
    };
    let (_, tokenizer) = files.required(&["tokenizer.json"], "Check the model's name or path")?;
    let recipe = Recipe::read(files, settings)?;
    let float = match &settings.onnx {
        Some(name) => weights(&[name])?,
        None => weights(&["onnx/model.onnx", "model.onnx"])?,
    };
    let int8 = settings.int8_onnx.as_ref().map(|name| weights(&[name])).transpose()?;
    Ok(Parts { tokenizer: hashed(tokenizer, Vec::new())?, float, int8, recipe })
}
