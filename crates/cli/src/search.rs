//! `featherdex search`.

use anyhow::Result;
use featherdex_api::{Client, fields_to_json, v1};
use serde_json::{Value, json};

use crate::arguments::{SearchArguments, Strategy};
use crate::output::{counted, one_line, print, printable};

const SNIPPET_CHARS: usize = 300;

pub async fn run(mut client: Client, arguments: SearchArguments) -> Result<()> {
    let strategy = match arguments.strategy {
        Strategy::Adaptive => v1::SearchStrategy::Adaptive,
        Strategy::TwoLevel => v1::SearchStrategy::TwoLevel,
        Strategy::BestFirst => v1::SearchStrategy::BestFirst,
        Strategy::CodesOnly => v1::SearchStrategy::CodesOnly,
        Strategy::Exhaustive => v1::SearchStrategy::Exhaustive,
    };
    let request = v1::SearchRequest {
        collection: arguments.collection,
        input: Some(v1::search_request::Input::Query(arguments.query)),
        k: arguments.k,
        target_recall: arguments.target_recall,
        strategy: strategy.into(),
        ef: arguments.ef,
        alpha: arguments.alpha,
        batch_size: arguments.batch_size,
        max_recomputes: arguments.max_recomputes,
        skip_cache: arguments.skip_cache,
        ..Default::default()
    };
    let reply = client.search(request).await?.into_inner();
    if arguments.json {
        return Ok(print(as_json(reply)?)?);
    }
    for (hit, rank) in reply.hits.iter().zip(1..) {
        let about = if hit.estimated { "~" } else { "" };
        let (id, start, end) = (one_line(&hit.id), hit.start_byte, hit.end_byte);
        print(format!(
            "{rank}. {about}{:.3}  {id}  (bytes {start}..{end})\n   {}\n",
            hit.score,
            snippet(&hit.text)
        ))?;
    }
    let stats = reply.stats.unwrap_or_default();
    print(format!(
        "{} in {:.0} ms: {} recomputed, {} cached, {} scored.",
        counted(reply.hits.len() as u64, "hit"),
        stats.times.unwrap_or_default().total_micros as f64 / 1000.0,
        stats.recomputed,
        stats.cache_hits,
        counted(stats.codes_scored, "code"),
    ))?;
    if stats.capped {
        print("The search met --max-recomputes, so these are its best so far.")?;
    }
    Ok(())
}

fn snippet(text: &str) -> String {
    let mut characters =
        text.split_whitespace().flat_map(|word| " ".chars().chain(word.chars())).skip(1);
    let shown: String = characters.by_ref().take(SNIPPET_CHARS).collect();
    printable(&shown) + if characters.next().is_some() { "…" } else { "" }
}

fn as_json(reply: v1::SearchResponse) -> Result<Value> {
    let hits = reply.hits.into_iter().map(|hit| {
        Ok(json!({
            "id": hit.id,
            // By way of text, so that a 32-bit score does not grow false digits.
            "score": hit.score.to_string().parse::<f64>()?,
            "estimated": hit.estimated,
            "text": hit.text,
            "start_byte": hit.start_byte,
            "end_byte": hit.end_byte,
            "metadata": fields_to_json(hit.metadata)?,
        }))
    });
    Ok(json!({ "hits": hits.collect::<Result<Vec<_>>>()?, "stats": reply.stats }))
}
