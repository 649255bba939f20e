//! Between the API's messages and the engine's types.

use std::time::Duration;

use featherdex_api::{Fields, fields_from_json, fields_to_json, v1};
use featherdex_encoder::Models;
use featherdex_engine::{
    CollectionConfig, CollectionInfo, Document, EngineError, FilterText, Hit, LongText, Metadata,
    MetadataChange, Progress, Rerank, Result, SearchMode, SearchRequest, SearchResult,
    SearchStrategy, Target,
};

/// A number from a newer client must not be taken for the default.
pub fn known<T: TryFrom<i32>>(field: &str, number: i32) -> Result<T> {
    T::try_from(number).map_err(|_| {
        EngineError::InvalidArgument(format!("{field} has the unknown value {number}"))
    })
}

pub fn config(config: v1::CollectionConfig) -> Result<CollectionConfig> {
    let long_text = match known("long_text", config.long_text)? {
        v1::LongText::Unspecified | v1::LongText::Split => LongText::Split,
        v1::LongText::Truncate => LongText::Truncate,
    };
    let v1::CollectionConfig { model, index_budget, keyword_index, hub_cache_bytes, .. } = config;
    Ok(CollectionConfig { model, long_text, index_budget, keyword_index, hub_cache_bytes })
}

pub fn documents(documents: Vec<v1::Document>) -> Result<Vec<Document>> {
    let convert = |(position, v1::Document { id, text, metadata })| match fields_to_json(metadata) {
        Ok(metadata) => Ok(Document { id, text, metadata }),
        Err(error) => Err(EngineError::bad_document(position, &id, error)),
    };
    documents.into_iter().enumerate().map(convert).collect()
}

pub fn search_request(request: v1::SearchRequest) -> Result<SearchRequest> {
    let mode = match known("mode", request.mode)? {
        v1::SearchMode::Unspecified | v1::SearchMode::Semantic => SearchMode::Semantic,
        v1::SearchMode::Keyword => SearchMode::Keyword,
        v1::SearchMode::Hybrid => SearchMode::Hybrid,
    };
    let strategy = match known("strategy", request.strategy)? {
        v1::SearchStrategy::Unspecified | v1::SearchStrategy::Adaptive => SearchStrategy::Adaptive,
        v1::SearchStrategy::TwoLevel => SearchStrategy::TwoLevel,
        v1::SearchStrategy::BestFirst => SearchStrategy::BestFirst,
        v1::SearchStrategy::CodesOnly => SearchStrategy::CodesOnly,
        v1::SearchStrategy::Exhaustive => SearchStrategy::Exhaustive,
    };
    let size = |value: Option<u32>| value.map(|value| value as usize);
    let (query, similar_to) = match request.input {
        Some(v1::search_request::Input::Query(query)) => (query, None),
        Some(v1::search_request::Input::SimilarTo(id)) => (String::new(), Some(id)),
        None => (String::new(), None),
    };
    Ok(SearchRequest {
        query,
        similar_to,
        also_in: request.other_collections,
        filter: filter(request.filter)?,
        keyword_weight: request.keyword_weight,
        rerank: request
            .rerank
            .map(|it| Rerank { model: it.model, candidates: size(it.candidates) }),
        max_per_document: size(request.max_per_document),
        context: request.context as usize,
        min_score: request.min_score,
        k: size(request.k),
        target_recall: request.target_recall,
        mode,
        strategy,
        ef: size(request.ef),
        alpha: request.alpha,
        batch_size: size(request.batch_size),
        max_recomputes: size(request.max_recomputes),
        skip_cache: request.skip_cache,
        min_version: request.min_version,
    })
}

fn json(what: &str, fields: Fields) -> Result<Metadata> {
    fields_to_json(fields).map_err(|error| EngineError::InvalidArgument(format!("{what}: {error}")))
}

/// An empty filter is none, since some clients cannot leave a message unset.
pub fn filter(filter: Option<v1::Filter>) -> Result<Option<FilterText>> {
    let Some(v1::Filter { expression, parameters }) =
        filter.filter(|it| *it != v1::Filter::default())
    else {
        return Ok(None);
    };
    Ok(Some(FilterText { expression, parameters: json("the filter's parameters", parameters)? }))
}

pub fn target(ids: Vec<String>, matching: Option<v1::Filter>) -> Result<Target> {
    match filter(matching)? {
        Some(filter) if ids.is_empty() => Ok(Target::Matching(filter)),
        Some(_) => {
            Err(EngineError::InvalidArgument("it takes either ids or a filter, not both".into()))
        }
        None => Ok(Target::Ids(ids)),
    }
}

pub fn metadata_update(request: v1::UpdateMetadataRequest) -> Result<(Target, MetadataChange)> {
    let v1::UpdateMetadataRequest { ids, filter, replace, remove, set, .. } = request;
    Ok((target(ids, filter)?, MetadataChange { replace, remove, set: json("set", set)? }))
}

fn fields(metadata: Metadata) -> Result<Fields> {
    fields_from_json(metadata).map_err(|error| EngineError::Internal(error.to_string()))
}

pub fn document_reply(Document { id, text, metadata }: Document) -> Result<v1::Document> {
    Ok(v1::Document { id, text, metadata: fields(metadata)? })
}

pub fn documents_reply(documents: Vec<Document>) -> Result<Vec<v1::Document>> {
    documents.into_iter().map(document_reply).collect()
}

pub fn hits_reply(hits: Vec<Hit>) -> Result<Vec<v1::Hit>> {
    let hits = hits.into_iter().map(|hit| {
        Ok(v1::Hit {
            id: hit.id,
            score: hit.score,
            start_byte: hit.start_byte,
            end_byte: hit.start_byte + hit.text.len() as u64,
            text: hit.text,
            metadata: fields(hit.metadata)?,
            estimated: hit.estimated,
            collection: hit.collection,
            before: hit.before,
            after: hit.after,
        })
    });
    hits.collect()
}

pub fn search_reply(SearchResult { hits, stats }: SearchResult) -> Result<v1::SearchResponse> {
    let micros = |time: Duration| time.as_micros() as u64;
    let times = v1::SearchTimes {
        total_micros: micros(stats.times.total),
        query_micros: micros(stats.times.query),
        index_micros: micros(stats.times.index),
        text_micros: micros(stats.times.text),
        recompute_micros: micros(stats.times.recompute),
        filter_micros: micros(stats.times.filter),
        rerank_micros: micros(stats.times.rerank),
    };
    let stats = v1::SearchStats {
        recomputed: stats.recomputed as u32,
        cache_hits: stats.cache_hits as u32,
        codes_scored: stats.codes_scored,
        capped: stats.capped,
        reranked: stats.reranked as u32,
        times: Some(times),
    };
    Ok(v1::SearchResponse { hits: hits_reply(hits)?, stats: Some(stats) })
}

pub fn collection_reply(info: CollectionInfo) -> v1::Collection {
    if info.is_cold {
        return v1::Collection { name: info.name, cold: true, ..v1::Collection::default() };
    }
    let CollectionInfo { name, config, model_fingerprint, stats, warnings, reindex, .. } = info;
    let progress = |it: Progress| v1::Progress {
        done_passages: it.done_passages,
        total_passages: it.total_passages,
    };
    let long_text = match config.long_text {
        LongText::Split => v1::LongText::Split,
        LongText::Truncate => v1::LongText::Truncate,
    };
    let config = v1::CollectionConfig {
        model: config.model,
        long_text: long_text.into(),
        index_budget: config.index_budget,
        keyword_index: config.keyword_index,
        hub_cache_bytes: config.hub_cache_bytes,
    };
    let usage = stats.disk_usage;
    let disk_usage = v1::DiskUsage {
        code_bytes: usage.codes,
        graph_bytes: usage.graph,
        codebook_bytes: usage.codebooks,
        offset_bytes: usage.offsets,
        hub_cache_bytes: usage.hub_cache,
        text_bytes: usage.text,
        metadata_bytes: usage.metadata,
        log_bytes: usage.log,
        manifest_bytes: usage.manifest,
        keyword_bytes: usage.keywords,
    };
    let stats = v1::CollectionStats {
        documents: stats.documents,
        passages: stats.passages,
        raw_text_bytes: stats.raw_text_bytes,
        index_bytes: usage.index(),
        disk_bytes: stats.disk_bytes,
        disk_usage: Some(disk_usage),
        stored_vector_bytes: stats.stored_vector_bytes,
        buffered_passages: stats.buffered_passages,
        deleted_passages: stats.deleted_passages,
        segments: stats.segments as u32,
        smallest_index_budget: stats.smallest_index_budget,
        write_embeddings: stats.write_embeddings,
    };
    let (config, stats) = (Some(config), Some(stats));
    let reindex = reindex.map(|it| v1::ReindexProgress {
        model: it.model,
        done_text_bytes: it.done_text_bytes,
        total_text_bytes: it.total_text_bytes,
        error: it.error.unwrap_or_default(),
    });
    v1::Collection {
        name,
        config,
        stats,
        model_fingerprint,
        warnings,
        reindex,
        adding: info.adding.map(progress),
        compaction: info.compaction.map(progress),
        version: info.version,
        ..v1::Collection::default()
    }
}

pub fn server_reply(models: &Models) -> v1::GetServerResponse {
    let statuses = models.statuses().into_iter().map(|model| {
        let info = model.last_load.clone().and_then(|load| load.ok());
        let error = model.last_load.and_then(|load| load.err());
        v1::ModelStatus {
            name: model.name,
            is_default: model.is_default,
            loaded: model.is_loaded,
            dimension: info.as_ref().map_or(0, |info| info.dimension as u32),
            fingerprint: info.map(|info| info.fingerprint).unwrap_or_default(),
            weights: model.weights.map(|weights| weights.to_string()).unwrap_or_default(),
            error: error.map(|error| error.to_string()).unwrap_or_default(),
        }
    });
    let pool = models.pool().status();
    let workers = pool.devices.iter().map(|device| v1::WorkerStatus {
        name: device.name.clone(),
        slots: device.slots as u32,
        running: device.running as u32,
        busy_micros: device.busy.as_micros() as u64,
        batches: device.batches(),
        texts: device.texts,
        failed_batches: device.failures,
    });
    let [search_texts, write_texts, upkeep_texts] = pool.waiting_texts.map(|count| count as u32);
    let (shared_texts, refused_calls) = (pool.shared_texts, pool.refused_calls);
    v1::GetServerResponse {
        version: env!("CARGO_PKG_VERSION").into(),
        models: statuses.collect(),
        workers: workers.collect(),
        queue: Some(v1::QueueStats {
            search_texts,
            write_texts,
            upkeep_texts,
            shared_texts,
            refused_calls,
        }),
    }
}
