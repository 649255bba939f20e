//! `featherdex build`: the steps of a bulk build, as JSON in and out, for a scheduler to run.

use std::collections::HashMap;
use std::io::{BufRead, stdin};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use featherdex_api::fields_from_json;
use featherdex_engine::{
    BuiltSegment, Cancel, CollectionConfig, Document, Engine, EngineError, Metadata,
};
use featherdex_server::{Offline, Settings};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::arguments::LongText;
use crate::output::print;
use crate::settings_flags::EncoderFlags;

const MOST_PROBLEMS: usize = 100;

#[derive(Subcommand)]
pub enum Step {
    /// Train the build's codebook on the JSON Lines sample on standard input
    Start {
        #[command(flatten)]
        target: Target,
        /// About how many documents the whole build has [default: those of the sample]
        #[arg(long, value_name = "N", help_heading = "Build")]
        documents: Option<u64>,
        /// For a new collection, as in `create` [default: split]
        #[arg(long, value_enum, help_heading = "Build")]
        long_text: Option<LongText>,
        /// For a new collection, as in `create`
        #[arg(long, value_name = "SHARE", help_heading = "Build")]
        index_budget: Option<f64>,
        /// For a new collection, as in `create`
        #[arg(long, help_heading = "Build")]
        keyword_index: bool,
    },
    /// Turn the JSON Lines on standard input into segments, and print their receipt
    Share(OfBuild),
    /// Commit the segments of the receipts on standard input
    Publish(OfBuild),
    /// Give a build up
    Abort(OfBuild),
}

#[derive(Args)]
pub struct Target {
    collection: String,
    /// The store, such as s3://bucket/prefix
    #[arg(long, env = "FEATHERDEX_STORE", value_name = "URL")]
    store: String,
    #[command(flatten)]
    pub flags: EncoderFlags,
}

#[derive(Args)]
pub struct OfBuild {
    #[command(flatten)]
    target: Target,
    /// What `start` printed
    #[arg(long, value_name = "ID", help_heading = "Build")]
    build: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Line {
    id: Option<String>,
    text: String,
    metadata: Option<Metadata>,
}

#[derive(Default, Deserialize, Serialize)]
struct Receipt {
    /// Each one's number, and its keyword file's.
    segments: Vec<(u64, Option<u64>)>,
    documents: u64,
    /// Lines that gave way to a later one of the same segment.
    replaced: u64,
    problem_count: u64,
    problems: Vec<String>,
}

impl Step {
    pub fn target(&self) -> &Target {
        match self {
            Self::Start { target, .. } => target,
            Self::Share(it) | Self::Publish(it) | Self::Abort(it) => &it.target,
        }
    }
}

pub fn run(step: &Step, settings: &Settings) -> Result<()> {
    let (Target { collection, store, .. }, never) = (step.target(), &Cancel::never());
    if !store.contains("://") {
        bail!("--store takes a URL, such as s3://bucket/prefix or file:///folder");
    }
    let offline =
        Offline::open(store, settings, matches!(step, Step::Start { .. } | Step::Share(_)))?;
    let (engine, mut receipt) = (&offline.engine, Receipt::default());
    let answer = match *step {
        Step::Start { documents, long_text, index_budget, keyword_index, .. } => {
            let is_named = step.target().flags.common.default_model.is_some()
                || std::env::var_os("FEATHERDEX_DEFAULT_MODEL").is_some()
                || settings.default_model != Settings::default().default_model;
            if !is_named && !step.target().flags.common.model.is_empty() {
                bail!("--model only declares a model here; choose one with --default-model");
            }
            let model = is_named.then_some(&settings.default_model);
            prepare(
                engine,
                collection,
                model,
                long_text.map(Into::into),
                index_budget,
                keyword_index,
            )?;
            json!({"build": engine.start_build(collection, read(engine, &mut receipt), documents.unwrap_or(0), never)?})
        }
        Step::Share(OfBuild { build, .. }) => {
            let share = engine.build_share(collection, build, read(engine, &mut receipt), never)?;
            let segments = share.segments.iter().map(|it| (it.number, it.keywords)).collect();
            json!(Receipt {
                segments,
                documents: share.documents,
                replaced: receipt.documents - share.documents,
                ..receipt
            })
        }
        Step::Publish(OfBuild { build, .. }) => {
            let receipts = serde_json::Deserializer::from_reader(stdin().lock()).into_iter();
            let receipts: Vec<Receipt> = receipts
                .collect::<Result<_, _>>()
                .context("standard input is not receipts of `build share`")?;
            if receipts.is_empty() {
                bail!("standard input has no receipt; `build abort` gives a build up");
            }
            let distinct: HashMap<_, _> =
                receipts.iter().map(|it| (it.segments.first(), it.replaced)).collect();
            let replaced: u64 = distinct.values().sum();
            let segments = receipts.into_iter().flat_map(|it| it.segments);
            let segments: Vec<_> =
                segments.map(|(number, keywords)| BuiltSegment { number, keywords }).collect();
            let done = engine.publish_build(collection, build, &segments, never)?;
            json!({"version": done.version, "documents": done.documents, "replaced": done.replaced + replaced})
        }
        Step::Abort(OfBuild { build, .. }) => {
            engine.abort_build(collection, build).map(|()| json!({}))?
        }
    };
    Ok(print(answer)?)
}

/// Creates the collection, or checks that it has the settings that were named.
fn prepare(
    engine: &Engine,
    name: &str,
    model: Option<&String>,
    long_text: Option<featherdex_engine::LongText>,
    index_budget: Option<f64>,
    keyword_index: bool,
) -> Result<()> {
    let asked = |base: CollectionConfig| CollectionConfig {
        model: model.cloned().unwrap_or(base.model),
        long_text: long_text.unwrap_or(base.long_text),
        index_budget: index_budget.or(base.index_budget),
        keyword_index: keyword_index || base.keyword_index,
        hub_cache_bytes: base.hub_cache_bytes,
    };
    match engine.create_collection(name, &asked(CollectionConfig::default())) {
        Err(EngineError::AlreadyExists(_)) => {}
        created => return Ok(created.map(drop)?),
    }
    let stored = engine.stored_config(name)?;
    if asked(stored.clone()) != stored {
        bail!("the collection {name:?} exists with other settings: {stored:?}");
    }
    Ok(())
}

/// A line that no Add would take is left out, and noted.
fn read(
    engine: &Engine,
    receipt: &mut Receipt,
) -> impl Iterator<Item = Result<Document, EngineError>> {
    let parse = |line: &[u8]| -> Result<Document> {
        let Line { id, text, metadata } = serde_json::from_slice(line)?;
        let document =
            Document { id: id.unwrap_or_default(), text, metadata: metadata.unwrap_or_default() };
        fields_from_json(document.metadata.clone())?;
        Ok(engine.check_document(&document).map(|()| document)?)
    };
    stdin().lock().split(b'\n').zip(1u64..).filter_map(move |(line, number)| match line {
        Err(error) => {
            Some(Err(EngineError::Internal(format!("cannot read standard input: {error}"))))
        }
        Ok(line) if line.trim_ascii().is_empty() => None,
        Ok(line) => {
            let note = |error| {
                receipt.problem_count += 1;
                if receipt.problems.len() < MOST_PROBLEMS {
                    receipt.problems.push(format!("line {number}: {:.500}", format!("{error}")));
                }
            };
            let document = parse(&line).map_err(note).ok();
            receipt.documents += u64::from(document.is_some());
            document.map(Ok)
        }
    })
}
