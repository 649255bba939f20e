//! Reads how a model is meant to be used from its sentence-transformers files.

use serde::Deserialize;
use serde_json::Value;

use super::files::Files;
use super::head::{Dense, Head, Stage};
use super::tokens::Reading;
use crate::{LoadError, ModelSettings, Pooling};

/// Older saves have a flag for each mode, and concatenate them in this order.
const POOLING_FLAGS: [(&str, Pooling); 6] = [
    ("pooling_mode_cls_token", Pooling::Cls),
    ("pooling_mode_max_tokens", Pooling::Max),
    ("pooling_mode_mean_tokens", Pooling::Mean),
    ("pooling_mode_mean_sqrt_len_tokens", Pooling::MeanSqrtLen),
    ("pooling_mode_weightedmean_tokens", Pooling::WeightedMean),
    ("pooling_mode_lasttoken", Pooling::LastToken),
];
/// Tokenizers that know no limit store a huge number.
const MOST_TOKENS: usize = 1 << 20;
const DIMENSIONS: std::ops::RangeInclusive<usize> = 8..=8192;

pub struct Recipe {
    pub reading: Reading,
    pub head: Head,
    pub dimension: usize,
}

fn count(value: &Value) -> Option<usize> {
    value.as_u64().map(|count| count as usize).filter(|&count| count > 0)
}

impl Recipe {
    pub fn read(files: &Files, settings: &ModelSettings) -> Result<Self, LoadError> {
        let config = files.json("config.json")?;
        let overall = files.json("config_sentence_transformers.json")?;
        let classes = config["architectures"].as_array().into_iter().flatten();
        if classes
            .filter_map(Value::as_str)
            .any(|class| class.ends_with("ForSequenceClassification"))
        {
            let reading = reading(files, settings, &config, &overall)?;
            return Ok(Self { reading, head: reranker_head(&config, &overall), dimension: 1 });
        }
        let (head, dimension) = head(files, settings, &config)?;
        let is_normalised = matches!(head.stages.last(), Some(Stage::Normalise));
        let similarity = overall["similarity_fn_name"].as_str().unwrap_or("cosine");
        if similarity != "cosine" && !is_normalised && settings.normalize.is_none() {
            return Err(files.invalid(format!(
                "it is meant for {similarity} similarity on vectors of any length, and Featherdex \
                 ranks by cosine. Set `normalize = true` to use it that way"
            )));
        }
        let dimension = settings.dimension.map(usize::from).or(dimension);
        let dimension = dimension.filter(|it| DIMENSIONS.contains(it)).ok_or_else(|| {
            files.invalid(format!("it states no vector length in {DIMENSIONS:?}; set `dimension`"))
        })?;
        Ok(Self { reading: reading(files, settings, &config, &overall)?, head, dimension })
    }
}

fn reading(
    files: &Files,
    settings: &ModelSettings,
    config: &Value,
    overall: &Value,
) -> Result<Reading, LoadError> {
    let module = files.json("sentence_bert_config.json")?;
    let tokenizer = files.json("tokenizer_config.json")?;
    let positions = count(&config["max_position_embeddings"]);
    let limits = [count(&tokenizer["model_max_length"]), positions].into_iter().flatten();
    let max_tokens = (settings.max_tokens.map(usize::from))
        .or(count(&module["max_seq_length"]))
        .or(limits.min())
        .filter(|&tokens| tokens <= MOST_TOKENS)
        .ok_or_else(|| files.invalid("it does not say how much it reads; set `max_tokens`"))?;
    if let Some(positions) = positions.filter(|&positions| max_tokens > positions) {
        let reason = format!("max_tokens is {max_tokens}, but it has only {positions} positions");
        return Err(files.invalid(reason));
    }
    let prefix = |setting: &Option<String>, names: &[&str]| {
        // Newer saves write an empty prompt under each usual name.
        let names = names.iter().copied().chain(overall["default_prompt_name"].as_str());
        let mut prompts = names.filter_map(|name| overall["prompts"][name].as_str());
        let prompt = setting.as_deref().or_else(|| prompts.find(|prompt| !prompt.is_empty()));
        prompt.unwrap_or_default().to_owned()
    };
    Ok(Reading {
        max_tokens,
        query_prefix: prefix(&settings.query_prefix, &["query"]),
        passage_prefix: prefix(&settings.passage_prefix, &["document", "passage", "corpus"]),
        lowercase: settings.lowercase.unwrap_or(module["do_lower_case"] == true),
    })
}

/// As in sentence-transformers, the score goes through a sigmoid unless the files say otherwise.
fn reranker_head(config: &Value, overall: &Value) -> Head {
    let named = [
        &overall["activation_fn"],
        &config["sentence_transformers"]["activation_fn"],
        &config["sbert_ce_default_activation_function"],
    ];
    let has_sigmoid =
        named.into_iter().find_map(Value::as_str).is_none_or(|it| it.ends_with("Sigmoid"));
    Head { has_sigmoid, ..Head::pooled_by(vec![Pooling::Onnx]) }
}

/// Also returns the length of its vectors, if the files tell.
fn head(
    files: &Files,
    settings: &ModelSettings,
    config: &Value,
) -> Result<(Head, Option<usize>), LoadError> {
    let mut head = Head::pooled_by(Vec::new());
    let mut width = ["hidden_size", "dim", "d_model"].iter().find_map(|key| count(&config[key]));
    let (mut last_dense, is_pooled_inside) = (None, settings.pooling == Some(Pooling::Onnx));
    for module in files.json("modules.json")?.as_array().into_iter().flatten() {
        let folder = module["path"].as_str().unwrap_or_default();
        let module_config = || files.json(&format!("{folder}/config.json"));
        // New saves use other package paths, so only the class's name counts.
        match module["type"].as_str().and_then(|it| it.rsplit('.').next()).unwrap_or_default() {
            "Transformer" | "Dropout" => {}
            "Normalize" => head.stages.push(Stage::Normalise),
            "Pooling" => {
                let config = module_config()?;
                head.pooling = pooling_modes(&config).map_err(|it| files.invalid(it))?;
                head.skips_prefix = config["include_prompt"] == false;
                let keys = ["embedding_dimension", "word_embedding_dimension"];
                width = keys.iter().find_map(|key| count(&config[key])).or(width);
                if head.pooling.is_empty() && settings.pooling.is_none() {
                    let reason = format!("{folder}/config.json names no pooling; set `pooling`");
                    return Err(files.invalid(reason));
                }
            }
            "Dense" => {
                let config = module_config()?;
                last_dense = count(&config["out_features"]);
                if !is_pooled_inside {
                    head.stages.push(Stage::Dense(Dense::read(files, folder, &config)?));
                }
            }
            _ if is_pooled_inside => {}
            other => return Err(files.invalid(Head::unsupported(&format!("a {other:?} module")))),
        }
    }
    let modes = head.pooling.len().max(1);
    match settings.pooling {
        Some(pooling) => head.pooling = vec![pooling],
        // As sentence-transformers does for a plain transformer.
        None if head.pooling.is_empty() => head.pooling = vec![Pooling::Mean],
        None => {}
    }
    let modes = if is_pooled_inside { modes } else { head.pooling.len() };
    Ok((head, last_dense.or(width.map(|width| width * modes))))
}

fn pooling_modes(config: &Value) -> Result<Vec<Pooling>, String> {
    let mode = |name: &Value| Pooling::deserialize(name).map_err(|it| format!("its pooling: {it}"));
    match &config["pooling_mode"] {
        Value::Null => {
            let set = POOLING_FLAGS.iter().filter(|(flag, _)| config[flag] == true);
            Ok(set.map(|(_, mode)| *mode).collect())
        }
        Value::Array(names) => names.iter().map(mode).collect(),
        name => Ok(vec![mode(name)?]),
    }
}
