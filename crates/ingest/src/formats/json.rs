//! JSON Lines and JSON: each object is a document.

use std::collections::BTreeMap;
use std::io::BufRead;

use serde_json::Value;
use serde_json::value::RawValue;

use crate::columns::Columns;
use crate::decode::{Decoded, MOST_ROW_BYTES};
use crate::output::{Output, Step, Stop};
use crate::{Document, Options, Problem};

type Fields<'a> = BTreeMap<String, &'a RawValue>;

pub fn read_lines(file: Decoded, out: &mut Output) -> Step {
    let mut is_first = true;
    for (number, line) in file.lines() {
        match line {
            Ok(line) if line.trim().is_empty() => continue,
            Ok(line) if is_first && ["[", "{", "[{"].contains(&line.trim()) => {
                return Err(Problem::Other(
                    "it is one JSON value over many lines; pass --format json".into(),
                )
                .into());
            }
            Ok(line) => send_row(&line, number, out)?,
            Err(bad) => out.send(Some(number), Err(bad.problem))?,
        }
        is_first = false;
    }
    Ok(())
}

/// An array of objects, objects one after another, or one object that holds such an array.
pub fn read_values(file: Decoded, out: &mut Output) -> Step {
    let mut values = Values { file, line: 1 };
    while let Some(first) = values.skip_space()? {
        let line = values.line;
        if first != b'[' {
            send_outermost(&values.take()?, line, out)?;
            continue;
        }
        values.file.reader.consume(1);
        while values.skip_space()?.ok_or_else(|| values.fail("the array is never closed"))? != b']'
        {
            let line = values.line;
            match values.take() {
                Ok(value) => send_row(&value, line, out)?,
                Err(Stop::Failed(_, problem @ Problem::BadEncoding { .. })) => {
                    out.send(Some(line), Err(problem))?
                }
                Err(stop) => return Err(stop),
            }
        }
        values.file.reader.consume(1);
    }
    Ok(())
}

fn send_outermost(value: &str, line: u64, out: &mut Output) -> Step {
    let fields: Fields = serde_json::from_str(value).unwrap_or_default();
    let own = Columns::find(&fields.keys().cloned().collect::<Vec<_>>(), out.options).ok();
    let is_named = !out.options.text_columns.is_empty();
    if fields.is_empty() || own.as_ref().is_some_and(|own| own.id.is_some() || is_named) {
        return send_row(value, line, out);
    }
    let has_text = |row: &&RawValue| {
        !matches!(
            parse(row.get(), out.options),
            Err(Problem::NoColumn { .. } | Problem::Malformed { .. })
        )
    };
    let lists =
        fields.values().filter_map(|raw| serde_json::from_str::<Vec<&RawValue>>(raw.get()).ok());
    let rows: Vec<&RawValue> = lists.filter(|rows| rows.iter().any(has_text)).flatten().collect();
    if own.is_some() && !rows.is_empty() {
        let doubt = "it has text, and so do the rows inside it; name the field with --text-column";
        return out.send(Some(line), Err(Problem::Other(doubt.into())));
    }
    if own.is_none() && rows.is_empty() && !out.source.is_named && line == 1 {
        // A list of rows that has been emptied, as opposed to rows under an unusual name.
        let is_blank = fields.values().all(|raw| !raw.get().contains('"'));
        return out.send(None, Err(if is_blank { Problem::Blank } else { Problem::NoTextField }));
    }
    if rows.is_empty() {
        return send_row(value, line, out);
    }
    // Each row is a slice of `value`, so its address gives its place.
    let mut rows: Vec<_> = rows
        .iter()
        .map(|row| (row.get().as_ptr().addr() - value.as_ptr().addr(), row.get()))
        .collect();
    rows.sort_unstable();
    let (mut line, mut counted) = (line, 0);
    for (start, row) in rows {
        line += value[std::mem::replace(&mut counted, start)..start].matches('\n').count() as u64;
        send_row(row, line, out)?;
    }
    Ok(())
}

/// Cuts a stream into values by their brackets, so that a bad one costs only itself.
struct Values {
    file: Decoded,
    line: u64,
}

impl Values {
    fn fail(&self, reason: &str) -> Stop {
        Stop::Failed(Some(self.line), Problem::malformed("JSON", reason))
    }

    /// Returns the next byte that is neither a space nor a comma.
    fn skip_space(&mut self) -> Result<Option<u8>, Stop> {
        loop {
            match self.file.reader.fill_buf()?.first().copied() {
                Some(byte) if byte.is_ascii_whitespace() || byte == b',' => {
                    self.line += u64::from(byte == b'\n')
                }
                other => return Ok(other),
            }
            self.file.reader.consume(1);
        }
    }

    fn take(&mut self) -> Result<String, Stop> {
        let (mut bytes, mut depth, mut is_in_string, mut is_escaped) =
            (Vec::new(), 0u64, false, false);
        let failed = |line| move |problem| Stop::Failed(Some(line), problem);
        let at_start = failed(self.line);
        while let Some(&byte) = self.file.reader.fill_buf()?.first() {
            let is_outside = depth == 0 && !is_in_string;
            if is_outside
                && !bytes.is_empty()
                && (b",]\n".contains(&byte) || bytes.last() == Some(&b'}'))
            {
                break;
            }
            match byte {
                0 => return Err(at_start(Problem::Binary)),
                _ if bytes.len() as u64 >= MOST_ROW_BYTES => {
                    return Err(at_start(Problem::TooLarge(MOST_ROW_BYTES)));
                }
                _ if std::mem::take(&mut is_escaped) => {}
                b'\\' => is_escaped = is_in_string,
                b'"' => is_in_string = !is_in_string,
                b'{' | b'[' if !is_in_string => depth += 1,
                b'}' | b']' if !is_in_string => depth = depth.saturating_sub(1),
                _ => {}
            }
            self.line += u64::from(byte == b'\n');
            bytes.push(byte);
            self.file.reader.consume(1);
        }
        if depth > 0 || is_in_string {
            return Err(at_start(Problem::malformed(
                "JSON",
                "a bracket or quote from here on is never closed",
            )));
        }
        self.file.text(bytes).map_err(at_start)
    }
}

fn send_row(row: &str, line: u64, out: &mut Output) -> Step {
    match parse(row, out.options) {
        Ok((document, true)) => out.send(Some(line), Ok(document)),
        other => out.row("line", line, other.map(|(document, _)| document)),
    }
}

/// Also says whether it is a row of `export`, to which nothing may be added.
fn parse(row: &str, options: &Options) -> Result<(Document, bool), Problem> {
    let fields: Fields = serde_json::from_str(row).map_err(bad_json)?;
    let (names, raws): (Vec<String>, Vec<&RawValue>) = fields.into_iter().unzip();
    let columns = Columns::find(&names, options)?;
    let values = raws.iter().enumerate().map(|(at, raw)| match raw.get().as_bytes() {
        // An id keeps its own spelling, so that no digit is rounded away.
        [b'-' | b'0'..=b'9', ..] if columns.id == Some(at) => Ok(Some(raw.get().into())),
        _ => exact_value(raw).map(Some),
    });
    let mut document = columns.document(&names, values.collect::<Result<_, _>>()?)?;
    let is_exported = names == ["id", "metadata", "text"] && document.metadata.len() == 1;
    match document.metadata.get_mut("metadata").filter(|_| is_exported) {
        Some(Value::Object(inner)) => {
            document.metadata = std::mem::take(inner);
            let has_id = !document.id.is_empty();
            Ok((document, has_id))
        }
        _ => Ok((document, false)),
    }
}

fn bad_json(error: serde_json::Error) -> Problem {
    // The parser saw only this row, so its first line is not the file's.
    Problem::malformed(
        "JSON",
        error.to_string().replace("line 1 column", "column").replace("a map", "an object"),
    )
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
            return Err(Problem::Other(format!(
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
