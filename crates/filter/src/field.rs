//! What a filter reads of a document.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    /// Written `_id`.
    Id,
    /// The keys that lead to it. A key of digits also indexes a list.
    Metadata(Vec<String>),
}

impl Field {
    /// The JSON at `path` in a JSON object, without building the rest of it.
    pub fn find<'a>(path: &[String], object: &'a str) -> Option<&'a str> {
        path.iter().try_fold(object, |json, key| {
            let found = match json.as_bytes().first()? {
                b'{' => {
                    serde_json::Deserializer::from_str(json).deserialize_map(ValueOf(key)).ok()?
                }
                b'[' => serde_json::from_str::<Vec<&RawValue>>(json)
                    .ok()?
                    .get(key.parse::<usize>().ok()?)
                    .copied(),
                _ => None,
            };
            found.map(RawValue::get)
        })
    }
}

struct ValueOf<'a>(&'a str);

/// Borrowed unless it has escapes.
#[derive(serde::Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Visitor<'de> for ValueOf<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some(Name(name)) = map.next_key()? {
            if name == self.0 {
                found = Some(map.next_value()?);
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(found)
    }
}
