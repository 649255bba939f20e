//! JSON to a message's bytes. No tree is built between, so the gate weighs the request first.

use std::collections::HashSet;
use std::fmt;

use prost::encoding::{self, WireType, encode_key, encode_varint};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::routes::enum_names;

pub struct Mistake {
    /// Such as `.documents[2].text`.
    place: String,
    cause: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let place = self.place.strip_prefix('.').unwrap_or("the request");
        write!(formatter, "{place} {}", self.cause)
    }
}

impl Mistake {
    fn new(cause: impl Into<String>) -> Self {
        Self { place: String::new(), cause: cause.into() }
    }

    fn within(mut self, step: impl fmt::Display) -> Self {
        self.place = format!("{step}{}", self.place);
        self
    }
}

type Step<T = ()> = Result<T, Mistake>;

pub fn put_bytes(number: u32, bytes: &[u8], out: &mut Vec<u8>) {
    encode_key(number, WireType::LengthDelimited, out);
    encode_varint(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

fn put_message(number: u32, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>) -> Step) -> Step {
    let mut inner = Vec::new();
    fill(&mut inner).map(|()| put_bytes(number, &inner, out))
}

fn parse<'a, T: Deserialize<'a>>(json: &'a RawValue, what: &str) -> Step<T> {
    serde_json::from_str(json.get()).map_err(|error| match error.is_data() {
        true => Mistake::new(format!("must be {what}")),
        false => Mistake::new("holds half a surrogate pair, or a number that is too large"),
    })
}

struct Entries<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Entries<'de> {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> serde::de::Visitor<'de> for Entries<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: serde::de::MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

/// A key that comes twice is refused, since either value might be the one that was meant.
fn object(json: &RawValue) -> Step<Vec<(String, &RawValue)>> {
    let Entries(mut entries) = parse(json, "an object")?;
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    match entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => Err(Mistake::new(format!("has {:?} twice", shortened(&pair[0].0)))),
        None => Ok(entries),
    }
}

fn shortened(name: &str) -> &str {
    &name[..name.floor_char_boundary(80)]
}

/// 3.0 counts, as it does in JSON Schema.
fn whole(json: &RawValue, most: u64) -> Step<u64> {
    const EXACT_BELOW: f64 = (1u64 << 53) as f64;
    let what = format!("a whole number from 0 to {most}");
    let number: serde_json::Number = parse(json, &what)?;
    let real = number.as_f64().filter(|it| it.fract() == 0.0 && (0.0..EXACT_BELOW).contains(it));
    let whole = number.as_u64().or(real.map(|it| it as u64)).filter(|&it| it <= most);
    whole.ok_or_else(|| Mistake::new(format!("must be {what}")))
}

pub struct Transcoder {
    pub max_metadata_depth: usize,
}

impl Transcoder {
    /// A null is the same as leaving the field out.
    pub fn fields(&self, known: &[FieldDescriptor], json: &RawValue, out: &mut Vec<u8>) -> Step {
        let mut chosen = HashSet::new();
        for (name, value) in object(json)? {
            let names = || known.iter().map(FieldDescriptor::name).collect::<Vec<_>>().join(", ");
            let field = known.iter().find(|field| field.name() == name).ok_or_else(|| {
                Mistake::new(format!("has no field {:?}; it takes [{}]", shortened(&name), names()))
            })?;
            if value.get() == "null" {
                continue;
            }
            if let Some(choice) =
                field.containing_oneof().filter(|it| !chosen.insert(it.name().to_owned()))
            {
                let names: Vec<_> = choice.fields().map(|it| it.name().to_owned()).collect();
                return Err(Mistake::new(format!("takes only one of {}", names.join(" and "))));
            }
            self.field(field, value, out).map_err(|it| it.within(format_args!(".{name}")))?;
        }
        Ok(())
    }

    fn field(&self, field: &FieldDescriptor, json: &RawValue, out: &mut Vec<u8>) -> Step {
        if field.is_map() {
            return self.entries(field.number(), json, 1, out);
        }
        if !field.is_list() {
            return self.single(field, json, out);
        }
        let items = parse::<Vec<&RawValue>>(json, "an array")?.into_iter().enumerate();
        items.into_iter().try_for_each(|(at, item)| {
            self.single(field, item, out).map_err(|it| it.within(format_args!("[{at}]")))
        })
    }

    fn single(&self, field: &FieldDescriptor, json: &RawValue, out: &mut Vec<u8>) -> Step {
        let number = field.number();
        match field.kind() {
            Kind::Bool => encoding::bool::encode(number, &parse(json, "true or false")?, out),
            Kind::Double => encoding::double::encode(number, &parse(json, "a number")?, out),
            Kind::Uint32 => encoding::uint64::encode(number, &whole(json, u32::MAX.into())?, out),
            Kind::Uint64 => encoding::uint64::encode(number, &whole(json, u64::MAX)?, out),
            Kind::String => encoding::string::encode(number, &parse(json, "a string")?, out),
            Kind::Enum(values) => {
                let values = enum_names(&values);
                let names: Vec<_> = values.iter().map(|(name, _)| name).collect();
                let what = format!("one of {names:?}");
                let name: String = parse(json, &what)?;
                let value = values.iter().find(|value| value.0 == name);
                let (_, value) = value.ok_or_else(|| Mistake::new(format!("must be {what}")))?;
                encoding::int32::encode(number, value, out);
            }
            Kind::Message(message) => {
                put_message(number, out, |inner| self.message(&message, json, inner))?
            }
            _ => return Err(Mistake::new("cannot be given as JSON")),
        }
        Ok(())
    }

    fn message(&self, message: &MessageDescriptor, json: &RawValue, out: &mut Vec<u8>) -> Step {
        match message.get_field_by_name("expression") {
            // A filter without parameters may be just its text.
            Some(expression) if !json.get().starts_with('{') => self.single(&expression, json, out),
            _ => self.fields(&message.fields().collect::<Vec<_>>(), json, out),
        }
    }

    /// Every map in the API is of `Value`s.
    fn entries(&self, number: u32, json: &RawValue, depth: usize, out: &mut Vec<u8>) -> Step {
        object(json)?.into_iter().try_for_each(|(key, value)| {
            let entry = |entry: &mut Vec<u8>| {
                put_bytes(1, key.as_bytes(), entry);
                put_message(2, entry, |inner| self.value(value, depth, inner))
            };
            put_message(number, out, entry)
                .map_err(|it| it.within(format_args!(".{}", shortened(&key))))
        })
    }

    /// The numbers are those of the message `Value`.
    fn value(&self, json: &RawValue, depth: usize, out: &mut Vec<u8>) -> Step {
        let (text, limit) = (json.get(), self.max_metadata_depth);
        match text.as_bytes().first() {
            Some(b'[' | b'{') if depth > limit => {
                return Err(Mistake::new(format!(
                    "is nested over the max_metadata_depth limit of {limit} deep"
                )));
            }
            Some(b'[') => put_message(5, out, |list| {
                parse::<Vec<&RawValue>>(json, "an array")?.into_iter().try_for_each(|item| {
                    put_message(1, list, |inner| self.value(item, depth + 1, inner))
                })
            })?,
            Some(b'{') => put_message(6, out, |map| self.entries(1, json, depth + 1, map))?,
            Some(b'"') => encoding::string::encode(4, &parse(json, "a string")?, out),
            Some(b't' | b'f') => encoding::bool::encode(1, &(text == "true"), out),
            Some(b'n') => put_bytes(7, &[], out),
            _ if text.contains(['.', 'e', 'E']) => {
                encoding::double::encode(3, &parse(json, "a number")?, out)
            }
            _ => {
                let too_large =
                    |_| Mistake::new("does not fit 64 signed bits; store it as a string");
                encoding::int64::encode(2, &text.parse().map_err(too_large)?, out);
            }
        }
        Ok(())
    }
}
