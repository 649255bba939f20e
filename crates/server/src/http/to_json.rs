//! A reply as JSON: every field under its own name, and metadata as plain values.

use std::collections::BTreeMap;

use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, ReflectMessage, Value};
use serde::{Serialize, Serializer};

use super::routes::enum_names;

/// Pieces are joined before they are sent as JSON.
pub const LEFT_OUT: &str = "continues";

pub struct Json<'a>(pub &'a DynamicMessage);

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (message, descriptor) = (self.0, self.0.descriptor());
        match descriptor.name() {
            "Null" => to.serialize_none(),
            "Value" => match message.fields().next() {
                Some((field, value)) => Field(&field, value).serialize(to),
                None => to.serialize_none(),
            },
            "ValueList" | "ValueMap" => {
                descriptor.fields().next().map(|field| FieldOf(message, field)).serialize(to)
            }
            _ => {
                let fields = descriptor.fields().filter(|field| field.name() != LEFT_OUT);
                to.collect_map(fields.map(|it| (it.name().to_owned(), FieldOf(message, it))))
            }
        }
    }
}

struct FieldOf<'a>(&'a DynamicMessage, FieldDescriptor);

impl Serialize for FieldOf<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self(message, field) = self;
        match field.supports_presence() && !message.has_field(field) {
            true => to.serialize_none(),
            false => Field(field, &message.get_field(field)).serialize(to),
        }
    }
}

struct Field<'a>(&'a FieldDescriptor, &'a Value);

impl Serialize for Field<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self(field, value) = *self;
        match value {
            Value::Bool(it) => it.serialize(to),
            Value::I32(it) => it.serialize(to),
            Value::I64(it) => it.serialize(to),
            Value::U32(it) => it.serialize(to),
            Value::U64(it) => it.serialize(to),
            Value::F32(it) => it.serialize(to),
            Value::F64(it) => it.serialize(to),
            Value::String(it) => it.serialize(to),
            Value::Bytes(it) => {
                it.iter().map(|byte| format!("{byte:02x}")).collect::<String>().serialize(to)
            }
            Value::EnumNumber(number) => {
                let Kind::Enum(values) = field.kind() else { return number.serialize(to) };
                let name = enum_names(&values).into_iter().find(|(_, it)| it == number);
                name.map(|(name, _)| name).serialize(to)
            }
            Value::Message(it) => Json(it).serialize(to),
            Value::List(items) => to.collect_seq(items.iter().map(|item| Field(field, item))),
            Value::Map(entries) => {
                let entries = entries.iter().map(|(key, it)| (key.as_str(), Field(field, it)));
                entries.collect::<BTreeMap<_, _>>().serialize(to)
            }
        }
    }
}
