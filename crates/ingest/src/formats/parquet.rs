//! Parquet: each row is a document.

use std::fs::File;

use jiff::{SignedDuration, civil};
use parquet::basic::{LogicalType, TimeUnit};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use serde_json::Value;

use crate::Problem;
use crate::columns::Columns;
use crate::output::{Output, Step, Stop};

/// Columns of these names hold vectors from another store, which would undo the point of this one.
const VECTOR_NAMES: [&str; 5] = ["embedding", "embeddings", "emb", "vector", "vectors"];

fn malformed(reason: impl ToString) -> Problem {
    Problem::malformed("Parquet", reason)
}

pub fn read(file: File, out: &mut Output) -> Step {
    let reader = SerializedFileReader::new(file).map_err(malformed)?;
    let file = reader.metadata().file_metadata();
    let (fields, total) = (file.schema().get_fields(), file.num_rows().max(1) as f64);
    let names: Vec<String> = fields.iter().map(|field| field.name().to_owned()).collect();
    let logical: Vec<_> =
        fields.iter().map(|field| field.get_basic_info().logical_type_ref().cloned()).collect();
    let (columns, mut is_left_out) =
        (Columns::find(&names, out.options)?, vec![false; names.len()]);
    for (row, number) in reader.get_row_iter(None).map_err(malformed)?.zip(1u64..) {
        let row = row.map_err(|error| Stop::Failed(Some(number), malformed(error)))?;
        let mut values = Vec::with_capacity(names.len());
        for (at, (name, field)) in row.get_column_iter().enumerate() {
            let is_vector = matches!(field, Field::ListInternal(_))
                && VECTOR_NAMES.contains(&&*name.to_lowercase());
            let value = match (field, &logical[at]) {
                _ if is_vector => None,
                // The library gives these two without their meaning.
                (Field::Long(nanos), Some(LogicalType::Timestamp(kind)))
                    if kind.unit == TimeUnit::NANOS =>
                {
                    moment((*nanos).into())
                }
                (Field::Bytes(bytes), Some(LogicalType::Uuid)) => {
                    uuid::Uuid::from_slice(bytes.data()).ok().map(|it| it.to_string().into())
                }
                _ => json(field),
            };
            if value.is_none() && columns.is_text(at) {
                return Err(Stop::Failed(
                    Some(number),
                    Problem::Other(format!("its {name:?} is not UTF-8 text")),
                ));
            }
            if value.is_none() && !std::mem::replace(&mut is_left_out[at], true) {
                out.send(
                    None,
                    Err(Problem::Notice(format!(
                        "the column {name:?} holds binary data or vectors, and is left out"
                    ))),
                )?;
            }
            values.push(value.filter(|value| !value.is_null()));
        }
        out.position.set((out.source.bytes as f64 * number as f64 / total) as u64);
        out.row("row", number, columns.document(&names, values))?;
    }
    Ok(())
}

fn moment(nanos: i128) -> Option<Value> {
    // A `Timestamp` ends before 9999-12-31, which tables use for "no end".
    let since = SignedDuration::try_from_nanos_i128(nanos)?;
    let moment = civil::datetime(1970, 1, 1, 0, 0, 0, 0).checked_add(since).ok()?;
    Some(format!("{moment}Z").into())
}

/// `None` for what JSON cannot hold.
fn json(field: &Field) -> Option<Value> {
    const DAY_NANOS: i128 = 86_400_000_000_000;
    Some(match field {
        Field::Null => Value::Null,
        Field::Bool(flag) => (*flag).into(),
        Field::Str(text) => text.as_str().into(),
        Field::Bytes(bytes) => bytes.as_utf8().ok().filter(|text| !text.contains('\0'))?.into(),
        Field::Long(integer) => (*integer).into(),
        // Metadata has no integer above 2^63, so such a one keeps its digits as text.
        Field::ULong(integer) => {
            i64::try_from(*integer).map_or_else(|_| integer.to_string().into(), Value::from)
        }
        Field::Double(real) => (*real).into(),
        // By way of text, so that it does not grow false digits.
        Field::Float(real) => real.to_string().parse::<f64>().ok()?.into(),
        Field::Date(days) => {
            moment(i128::from(*days) * DAY_NANOS)?.as_str()?.split('T').next()?.into()
        }
        Field::TimestampMillis(millis) => moment(i128::from(*millis) * 1_000_000)?,
        Field::TimestampMicros(micros) => moment(i128::from(*micros) * 1000)?,
        Field::TimeMillis(_) | Field::TimeMicros(_) => field.to_string().into(),
        Field::Group(row) => row
            .get_column_iter()
            .map(|(name, it)| Some((name.clone(), json(it)?)))
            .collect::<Option<Value>>()?,
        Field::ListInternal(list) => list.elements().iter().map(json).collect::<Option<Value>>()?,
        Field::MapInternal(map) => {
            let name = |key: &Field| {
                if let Field::Str(name) = key { name.clone() } else { key.to_string() }
            };
            map.entries()
                .iter()
                .map(|(key, it)| Some((name(key), json(it)?)))
                .collect::<Option<Value>>()?
        }
        // Smaller numbers and decimals. One that a float would round keeps its digits as text.
        number => {
            let digits = number.to_string();
            let digits = digits.trim_end_matches('.');
            let is_exact =
                digits.parse::<i64>().is_ok() || digits.trim_end_matches('0').len() <= 16;
            serde_json::from_str(digits).ok().filter(|_| is_exact).unwrap_or_else(|| digits.into())
        }
    })
}
