//! One value, ready to be compared.

use std::cmp::Ordering;

use jiff::civil::DateTime;
use jiff::{Timestamp, tz};
use serde_json::Value;

/// 2^63, the first float above every `i64`.
const INTEGER_END: f64 = 9_223_372_036_854_775_808.0;

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    /// Also a field that is not there.
    Null,
    Bool(bool),
    /// Every whole number that fits, so 7.0 is one.
    Integer(i64),
    Real(f64),
    /// With the moment that it names, if it is an ISO date or time.
    Text(Box<str>, Option<Timestamp>),
    List(Box<[Cell]>),
    Object,
}

/// Equal for cells that compare as equal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key<'a> {
    Bool(bool),
    Integer(i64),
    Real(u64),
    Moment(Timestamp),
    Text(&'a str),
}

impl Cell {
    pub fn from_json(value: &Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(flag) => Self::Bool(*flag),
            Value::Number(number) => match number.as_i64() {
                Some(integer) => Self::Integer(integer),
                None => Self::real(number.as_f64().unwrap_or_default()),
            },
            Value::String(text) => Self::text(text),
            Value::Array(items) => Self::List(items.iter().map(Self::from_json).collect()),
            Value::Object(_) => Self::Object,
        }
    }

    /// From a value's JSON.
    pub fn parse(json: &[u8]) -> Self {
        match json {
            [b'"', text @ .., b'"'] if !text.contains(&b'\\') => {
                str::from_utf8(text).map_or(Self::Null, Self::text)
            }
            _ => serde_json::from_slice(json).map_or(Self::Null, |it| Self::from_json(&it)),
        }
    }

    pub fn text(text: &str) -> Self {
        Self::Text(text.into(), moment(text))
    }

    pub(crate) fn real(real: f64) -> Self {
        let is_whole = real.fract() == 0.0 && (-INTEGER_END..INTEGER_END).contains(&real);
        if is_whole { Self::Integer(real as i64) } else { Self::Real(real) }
    }

    /// About the memory that it takes.
    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Text(text, _) => text.len() + 16,
                Self::List(items) => items.iter().map(Self::bytes).sum(),
                _ => 0,
            }
    }

    /// A list stands for each of its items, and anything else for itself.
    pub(crate) fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { std::slice::from_ref(self) }
    }

    pub(crate) fn key(&self) -> Option<Key<'_>> {
        Some(match self {
            Self::Bool(flag) => Key::Bool(*flag),
            Self::Integer(integer) => Key::Integer(*integer),
            Self::Real(real) => Key::Real(real.to_bits()),
            Self::Text(_, Some(moment)) => Key::Moment(*moment),
            Self::Text(text, None) => Key::Text(text),
            Self::Null | Self::List(_) | Self::Object => return None,
        })
    }

    /// `None` for values of different kinds.
    pub(crate) fn order(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => Some(a.cmp(b)),
            (Self::Integer(a), Self::Integer(b)) => Some(a.cmp(b)),
            (Self::Real(a), Self::Real(b)) => a.partial_cmp(b),
            // A real has a fraction or is out of range, so rounding the integer cannot change the order.
            (Self::Integer(_), Self::Real(b)) if *b >= INTEGER_END => Some(Ordering::Less),
            (Self::Integer(a), Self::Real(b)) => (*a as f64).partial_cmp(b),
            (Self::Real(_), Self::Integer(_)) => other.order(self).map(Ordering::reverse),
            (Self::Text(_, Some(a)), Self::Text(_, Some(b))) => Some(a.cmp(b)),
            (Self::Text(a, _), Self::Text(b, _)) => Some(a.cmp(b)),
            _ => None,
        }
    }
}

/// A date is its midnight, and a time without an offset is in UTC.
fn moment(text: &str) -> Option<Timestamp> {
    // The parser would also take forms such as 20240101, which are as often something else.
    let [_, _, _, _, b'-', _, _, b'-', _, _, ..] = text.as_bytes() else { return None };
    let in_utc = || tz::Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let has_offset = text.as_bytes()[10..].iter().any(|byte| b"Zz+-".contains(byte));
    if has_offset { text.parse().ok() } else { in_utc() }
}
