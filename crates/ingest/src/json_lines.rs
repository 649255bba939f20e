//! One row of JSON Lines as a document.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::{Document, Problem};

pub fn parse(line: &str) -> Result<Document, Problem> {
    // Files joined end to end carry a byte-order mark at each seam.
    let line = line.trim_start_matches('\u{feff}');
    let mut fields: BTreeMap<String, &RawValue> = serde_json::from_str(line).map_err(bad_json)?;
    let is_exported =
        fields.keys().eq(["id", "metadata", "text"]) && fields["metadata"].get().starts_with('{');

    let id = match fields.remove("id").or_else(|| fields.remove("_id")) {
        Some(raw) => id(raw)?,
        None => String::new(),
    };
    let text = match fields
        .remove("text")
        .map(|raw| serde_json::from_str(raw.get()))
        .transpose()
        .map_err(bad_json)?
    {
        Some(Value::String(text)) => text,
        Some(Value::Null) => String::new(),
        Some(_) => return Err(Problem::BadRow("its \"text\" is not a string".into())),
        None => {
            let names: Vec<_> = fields.keys().take(8).collect();
            return Err(Problem::BadRow(format!(
                "it has no \"text\" field; its other fields are {names:?}"
            )));
        }
    };
    let mut metadata = Map::new();
    for (name, raw) in fields {
        metadata.insert(name, exact_value(raw)?);
    }
    let title = match metadata.get("title") {
        Some(Value::String(_) | Value::Null) => metadata.remove("title"),
        _ => None,
    };
    let text = match title {
        Some(Value::String(title)) if !title.trim().is_empty() => format!("{title}\n{text}"),
        _ => text,
    };
    if is_exported && let Some(Value::Object(inner)) = metadata.remove("metadata") {
        metadata = inner;
    }
    if text.trim().is_empty() { Err(Problem::Blank) } else { Ok(Document { id, text, metadata }) }
}

fn bad_json(error: serde_json::Error) -> Problem {
    // The parser saw only this line, so its line number would mislead.
    Problem::BadJson(error.to_string().replace("line 1 column", "column"))
}

/// A number keeps its own spelling, so that no digit is rounded away.
fn id(raw: &RawValue) -> Result<String, Problem> {
    match serde_json::from_str(raw.get()).map_err(bad_json)? {
        Value::String(id) => Ok(id),
        Value::Number(_) => Ok(raw.get().to_owned()),
        Value::Null => Ok(String::new()),
        _ => Err(Problem::BadRow("its id is neither a string nor a number".into())),
    }
}

/// Refuses integers that the parser would round.
fn exact_value(raw: &RawValue) -> Result<Value, Problem> {
    let json = raw.get();
    let value = serde_json::from_str(json).map_err(bad_json)?;
    let inner: Vec<&RawValue> = match value {
        Value::Array(_) => serde_json::from_str(json).map_err(bad_json)?,
        Value::Object(_) => serde_json::from_str::<BTreeMap<String, _>>(json)
            .map_err(bad_json)?
            .into_values()
            .collect(),
        Value::Number(_) if !json.contains(['.', 'e', 'E']) && json.parse::<i64>().is_err() => {
            return Err(Problem::BadRow(format!(
                "the integer {json} does not fit 64 signed bits; quote it"
            )));
        }
        _ => Vec::new(),
    };
    // Only a long run of digits can be such an integer.
    let is_suspect =
        |raw: &&RawValue| raw.get().split(|c: char| !c.is_ascii_digit()).any(|run| run.len() > 18);
    inner.into_iter().filter(is_suspect).try_for_each(|raw| exact_value(raw).map(drop))?;
    Ok(value)
}
