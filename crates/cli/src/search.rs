//! `featherdex search`.

use anyhow::Result;
use featherdex_api::{Client, fields_to_json, v1};
use serde_json::{Value, json};

use crate::output::{counted, one_line, print, printable};
use crate::search_flags::SearchArguments;

const SNIPPET_CHARS: usize = 300;

pub async fn run(mut client: Client, arguments: SearchArguments) -> Result<()> {
    let (json, request) = (arguments.json, arguments.request()?);
    let (has_context, has_several) = (request.context > 0, !request.other_collections.is_empty());
    let reply = client.search(request).await?.into_inner();
    if json {
        return Ok(print(as_json(reply)?)?);
    }
    for (hit, rank) in reply.hits.iter().zip(1..) {
        let about = if hit.estimated { "~" } else { "" };
        let collection = if has_several { format!("{}: ", hit.collection) } else { String::new() };
        let text = match has_context {
            true => printable(format!("{}»{}«{}", hit.before, hit.text, hit.after).trim())
                .replace('\n', "\n   "),
            false => snippet(&hit.text),
        };
        let (id, place) = (one_line(&hit.id), one_line(&place(hit)?));
        print(format!(
            "{rank}. {about}{:.3}  {collection}{id}  ({place})\n   {text}\n",
            hit.score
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

/// Where a reader would look it up.
fn place(hit: &v1::Hit) -> Result<String> {
    let metadata = fields_to_json(hit.metadata.clone())?;
    let path =
        metadata.get("path").and_then(Value::as_str).filter(|path| !hit.id.starts_with(path));
    let mut units = ["page", "line", "row", "message"].into_iter();
    let place = units.find_map(|unit| Some(format!("{unit} {}", metadata.get(unit)?.as_u64()?)));
    let place = place.unwrap_or_else(|| format!("bytes {}..{}", hit.start_byte, hit.end_byte));
    Ok(path.map_or(place.clone(), |path| format!("{path}, {place}")))
}

fn snippet(text: &str) -> String {
    let mut characters =
        text.split_whitespace().flat_map(|word| " ".chars().chain(word.chars())).skip(1);
    let shown: String = characters.by_ref().take(SNIPPET_CHARS).collect();
    printable(&shown) + if characters.next().is_some() { "…" } else { "" }
}

pub fn as_json(reply: v1::SearchResponse) -> Result<Value> {
    let hits = reply.hits.into_iter().map(|hit| {
        Ok(json!({
            "collection": hit.collection,
            "id": hit.id,
            // By way of text, so that a 32-bit score does not grow false digits.
            "score": hit.score.to_string().parse::<f64>()?,
            "estimated": hit.estimated,
            "text": hit.text,
            "before": hit.before,
            "after": hit.after,
            "start_byte": hit.start_byte,
            "end_byte": hit.end_byte,
            "metadata": fields_to_json(hit.metadata)?,
        }))
    });
    Ok(json!({ "hits": hits.collect::<Result<Vec<_>>>()?, "stats": reply.stats }))
}
