//! Metadata between the API's values and JSON, with nothing rounded.

use std::collections::BTreeMap;

use serde_json::{Map, Number, Value as Json};

use crate::v1::value::Kind;
use crate::v1::{Null, Value, ValueList, ValueMap};

/// Metadata, or a filter's parameters.
pub type Fields = BTreeMap<String, Value>;

/// A value that metadata cannot hold.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ValueError {
    #[error("the metadata number {0} is not finite")]
    NotFinite(f64),
    #[error("the metadata integer {0} does not fit 64 signed bits; store it as a string")]
    TooLarge(u64),
}

/// A value with no kind set counts as null.
pub fn fields_to_json(fields: Fields) -> Result<Map<String, Json>, ValueError> {
    fields.into_iter().map(|(name, value)| Ok((name, to_json(value)?))).collect()
}

/// Integers stay integers, so 7 and 7.0 come back as they went in.
pub fn fields_from_json(object: Map<String, Json>) -> Result<Fields, ValueError> {
    object.into_iter().map(|(name, json)| Ok((name, from_json(json)?))).collect()
}

fn to_json(value: Value) -> Result<Json, ValueError> {
    Ok(match value.kind {
        None | Some(Kind::NullValue(_)) => Json::Null,
        Some(Kind::BoolValue(flag)) => flag.into(),
        Some(Kind::IntValue(integer)) => integer.into(),
        Some(Kind::DoubleValue(real)) => {
            Number::from_f64(real).ok_or(ValueError::NotFinite(real))?.into()
        }
        Some(Kind::StringValue(text)) => text.into(),
        Some(Kind::ListValue(list)) => {
            list.values.into_iter().map(to_json).collect::<Result<_, _>>()?
        }
        Some(Kind::MapValue(map)) => fields_to_json(map.fields)?.into(),
    })
}

pub(crate) fn from_json(json: Json) -> Result<Value, ValueError> {
    let kind = match json {
        Json::Null => Kind::NullValue(Null {}),
        Json::Bool(flag) => Kind::BoolValue(flag),
        Json::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(integer), _) => Kind::IntValue(integer),
            (None, Some(integer)) => return Err(ValueError::TooLarge(integer)),
            (None, None) => Kind::DoubleValue(number.as_f64().unwrap_or_default()),
        },
        Json::String(text) => Kind::StringValue(text),
        Json::Array(items) => Kind::ListValue(ValueList {
            values: items.into_iter().map(from_json).collect::<Result<_, _>>()?,
        }),
        Json::Object(object) => Kind::MapValue(ValueMap { fields: fields_from_json(object)? }),
    };
    Ok(Value { kind: Some(kind) })
}
