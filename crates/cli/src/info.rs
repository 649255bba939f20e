//! `featherdex info` and `featherdex list`.

use anyhow::Result;
use featherdex_api::{Client, v1};
use serde_json::{Value, json};

use crate::output::{counted, print, printable, size};

pub async fn show(mut client: Client, name: String, json: bool) -> Result<()> {
    let reply = client.get_collection(v1::GetCollectionRequest { name }).await?;
    let collection = reply.into_inner().collection.unwrap_or_default();
    if json {
        return Ok(print(as_json(&collection))?);
    }
    let (config, stats) =
        (collection.config.unwrap_or_default(), collection.stats.unwrap_or_default());
    let (documents, passages) =
        (counted(stats.documents, "document"), counted(stats.passages, "passage"));
    print(format!(
        "{}: {documents}, {passages}, {}",
        collection.name,
        counted(stats.segments.into(), "segment")
    ))?;
    let budget = config.index_budget.map_or("default".to_owned(), |share| share.to_string());
    print(format!(
        "model {}, long text: {}, index budget: {budget}\n",
        config.model,
        long_text(&config)
    ))?;
    print_bytes(&stats)?;

    let mut notes = collection.warnings;
    notes.extend(collection.reindex.map(|it| match &*it.error {
        "" => {
            let percent = 100 * it.done_text_bytes / it.total_text_bytes.max(1);
            format!("moving to the model {}, {percent}% embedded", it.model)
        }
        error => format!("the reindex to {} failed: {error}", it.model),
    }));
    if stats.buffered_passages > 0 {
        let waiting = counted(stats.buffered_passages, "passage");
        notes.push(format!("{waiting} not indexed yet, in the log with their embeddings"));
    }
    if stats.deleted_passages > 0 {
        notes.push(format!(
            "{} still on disk until `compact`",
            counted(stats.deleted_passages, "deleted passage")
        ));
    }
    if let Some(share) = stats.smallest_index_budget {
        notes.push(format!(
            "the index budget {budget} cannot be met; the smallest that can is {share}"
        ));
    }
    Ok(notes.iter().try_for_each(|note| print(format!("\nNote: {}.", printable(note))))?)
}

fn print_bytes(stats: &v1::CollectionStats) -> Result<()> {
    let usage = stats.disk_usage.unwrap_or_default();
    let rows = [
        ("raw text", stats.raw_text_bytes),
        ("on disk", stats.disk_bytes),
        ("  compressed text", usage.text_bytes),
        ("  ids and metadata", usage.metadata_bytes),
        ("  index", stats.index_bytes),
        ("    codes", usage.code_bytes),
        ("    graph", usage.graph_bytes),
        ("    codebooks", usage.codebook_bytes),
        ("    offsets", usage.offset_bytes),
        ("    hub cache", usage.hub_cache_bytes),
        ("  keyword index", usage.keyword_bytes),
        ("  log and manifest", usage.log_bytes + usage.manifest_bytes),
        ("stored vectors would take", stats.stored_vector_bytes),
    ];
    print(format!("{:26}{:>10}{:>10}{:>13}", "", "size", "of raw", "a passage"))?;
    for (label, bytes) in rows {
        let per = |whole: u64, times: f64, unit: &str| match whole {
            0 => "-".to_owned(),
            _ => format!("{:.1}{unit}", times * bytes as f64 / whole as f64),
        };
        let (share, each) = (per(stats.raw_text_bytes, 100.0, "%"), per(stats.passages, 1.0, " B"));
        print(format!("{label:26}{:>10}{share:>10}{each:>13}", size(bytes)))?;
    }
    Ok(())
}

pub async fn list(mut client: Client, json: bool) -> Result<()> {
    let (mut collections, mut page_token) = (Vec::new(), String::new());
    loop {
        let page = client
            .list_collections(v1::ListCollectionsRequest { page_size: 0, page_token })
            .await?;
        let page = page.into_inner();
        collections.extend(page.collections);
        page_token = page.next_page_token;
        if page_token.is_empty() {
            break;
        }
    }
    if json {
        return Ok(print(
            json!({ "collections": collections.iter().map(as_json).collect::<Vec<_>>() }),
        )?);
    }
    if collections.is_empty() {
        eprintln!("There are no collections yet. Make one with `featherdex import`.");
    }
    let width = collections.iter().map(|collection| collection.name.len()).max().unwrap_or(0);
    for v1::Collection { name, stats, error, cold, .. } in collections {
        let summary = match stats {
            Some(stats) => format!(
                "{}, {} on disk",
                counted(stats.documents, "document"),
                size(stats.disk_bytes)
            ),
            None if cold => "cold; `featherdex info` opens it".to_owned(),
            None => format!("cannot be opened: {}", printable(&error)),
        };
        print(format!("{name:width$}  {summary}"))?;
    }
    Ok(())
}

fn long_text(config: &v1::CollectionConfig) -> &'static str {
    if config.long_text() == v1::LongText::Truncate { "truncate" } else { "split" }
}

fn as_json(collection: &v1::Collection) -> Value {
    let config = collection.config.as_ref().map(|config| {
        json!({
            "model": config.model,
            "long_text": long_text(config),
            "index_budget": config.index_budget,
            "keyword_index": config.keyword_index,
            "hub_cache_bytes": config.hub_cache_bytes,
        })
    });
    json!({
        "name": collection.name,
        "config": config,
        "stats": collection.stats,
        "model_fingerprint": collection.model_fingerprint,
        "version": collection.version,
        "cold": collection.cold,
        "adding": collection.adding,
        "compaction": collection.compaction,
        "reindex": collection.reindex,
        "warnings": collection.warnings,
        "error": collection.error,
    })
}
