//! The arguments of `search`, and the filter that other commands take too.

use anyhow::Result;
use clap::{Args, ValueEnum};
use featherdex_api::{fields_from_json, v1};
use serde_json::Value;

#[derive(Args)]
pub struct FilterFlags {
    /// An SQL condition over metadata, such as "year >= :since AND lang IN ('en', 'de')"
    #[arg(long, value_name = "SQL")]
    pub filter: Option<String>,
    /// A value for a :name in the filter. It is JSON if it parses as that, and else text
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = assignment, requires = "filter")]
    parameters: Vec<(String, Value)>,
}

impl FilterFlags {
    pub fn message(self) -> Result<Option<v1::Filter>> {
        // A script's empty variable must not mean every document.
        anyhow::ensure!(
            self.filter.as_ref().is_none_or(|it| !it.is_empty()),
            "the filter is empty"
        );
        let parameters = fields_from_json(self.parameters.into_iter().collect())?;
        Ok(self.filter.map(|expression| v1::Filter { expression, parameters }))
    }
}

pub fn assignment(text: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE")?;
    if value.parse::<i128>().is_ok() && value.parse::<i64>().is_err() {
        return Err(
            "the integer does not fit 64 signed bits; put it in double quotes to keep it text",
        );
    }
    Ok((name.to_owned(), serde_json::from_str(value).unwrap_or_else(|_| value.into())))
}

#[derive(Args)]
pub struct SearchArguments {
    /// One collection, or several of one model with commas between
    collection: String,
    #[arg(required_unless_present = "similar_to")]
    query: Option<String>,
    /// Search by this document of the first collection, in place of a query
    #[arg(long, value_name = "ID", conflicts_with = "query")]
    similar_to: Option<String>,
    /// Passages to return [default: 10]
    #[arg(short, long, value_name = "N")]
    k: Option<u32>,
    #[arg(long, value_enum, default_value_t = Mode::Semantic)]
    mode: Mode,
    #[command(flatten)]
    filter: FilterFlags,
    /// The most hits from one document
    #[arg(long, value_name = "N")]
    max_per_document: Option<u32>,
    /// Passages to show on each side of a hit
    #[arg(long, value_name = "N", default_value_t = 0)]
    context: u32,
    /// Leave out hits that score lower
    #[arg(long, value_name = "SCORE", allow_negative_numbers = true)]
    min_score: Option<f64>,
    /// A version that a write returned; a replica that is behind it catches up first
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    min_version: u64,
    /// Order the hits by this cross-encoder of the server's
    #[arg(long, value_name = "MODEL")]
    rerank: Option<String>,
    /// The share of the true top k wanted on average [default: 0.95]
    #[arg(long, value_name = "SHARE")]
    target_recall: Option<f64>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Hybrid: how much the words count against the meaning [default: 0.5]
    #[arg(long, value_name = "SHARE", help_heading = "Tuning")]
    keyword_weight: Option<f64>,
    /// Passages that the reranker chooses from [default: twice k, and at least 20]
    #[arg(long, value_name = "N", requires = "rerank", help_heading = "Tuning")]
    rerank_candidates: Option<u32>,
    /// How to choose the passages to recompute
    #[arg(long, value_enum, default_value_t = Strategy::Adaptive, help_heading = "Tuning")]
    strategy: Strategy,
    /// The width of the graph walk
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    ef: Option<u32>,
    /// Two-level: the share of the nodes seen that is recomputed [default: 0.1]
    #[arg(long, value_name = "SHARE", help_heading = "Tuning")]
    alpha: Option<f64>,
    /// Two-level and best-first: passages to collect across hops before recomputing
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    batch_size: Option<u32>,
    /// The most embeddings the search may need
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    max_recomputes: Option<u32>,
    /// Neither read nor fill the embedding caches
    #[arg(long, help_heading = "Tuning")]
    skip_cache: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Strategy {
    /// Rank by codes, then recompute until the target recall is expected
    Adaptive,
    /// Walk on exact scores, recomputing the best share of the nodes seen
    #[value(alias = "two_level")]
    TwoLevel,
    /// Walk on exact scores, recomputing every node seen
    #[value(alias = "best_first")]
    BestFirst,
    /// Recompute nothing; scores are estimates
    #[value(alias = "codes_only")]
    CodesOnly,
    /// Recompute everything
    Exhaustive,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mode {
    /// By meaning
    Semantic,
    /// By words, with BM25; needs a keyword index
    Keyword,
    /// By both
    Hybrid,
}

impl SearchArguments {
    pub fn request(self) -> Result<v1::SearchRequest> {
        use v1::search_request::Input;
        let strategy = match self.strategy {
            Strategy::Adaptive => v1::SearchStrategy::Adaptive,
            Strategy::TwoLevel => v1::SearchStrategy::TwoLevel,
            Strategy::BestFirst => v1::SearchStrategy::BestFirst,
            Strategy::CodesOnly => v1::SearchStrategy::CodesOnly,
            Strategy::Exhaustive => v1::SearchStrategy::Exhaustive,
        };
        let mode = match self.mode {
            Mode::Semantic => v1::SearchMode::Semantic,
            Mode::Keyword => v1::SearchMode::Keyword,
            Mode::Hybrid => v1::SearchMode::Hybrid,
        };
        let mut collections = self.collection.split(',').map(str::to_owned);
        Ok(v1::SearchRequest {
            collection: collections.next().unwrap_or_default(),
            other_collections: collections.collect(),
            input: self.query.map(Input::Query).or(self.similar_to.map(Input::SimilarTo)),
            k: self.k,
            filter: self.filter.message()?,
            target_recall: self.target_recall,
            mode: mode.into(),
            strategy: strategy.into(),
            ef: self.ef,
            alpha: self.alpha,
            batch_size: self.batch_size,
            max_recomputes: self.max_recomputes,
            skip_cache: self.skip_cache,
            keyword_weight: self.keyword_weight,
            rerank: self
                .rerank
                .map(|model| v1::Rerank { model, candidates: self.rerank_candidates }),
            max_per_document: self.max_per_document,
            context: self.context,
            min_score: self.min_score,
            min_version: self.min_version,
        })
    }
}
