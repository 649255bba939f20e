//! What a column's cells are. A column has one kind, so that postcodes do not become
//! numbers in some rows and stay text in others.

use serde_json::Value;

/// What spreadsheets and data tools write for a missing number.
const NO_NUMBER: [&str; 7] = ["na", "n/a", "#n/a", "nan", "null", "none", "-"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Flag,
    Number,
    NumberWithComma,
    /// Text that may be numbers, such as 1,234.
    Unsure,
}

fn flag(cell: &str) -> Option<bool> {
    cell.to_ascii_lowercase().parse().ok()
}

/// Only what JSON takes as one, so nothing with a leading zero or a plus.
fn number(cell: &str) -> Option<Value> {
    let number: serde_json::Number = cell.parse().ok()?;
    // A short hash such as 12e45 is no number, and neither is an integer that would be rounded.
    (number.is_i64() || cell.contains('.') || cell.contains("e-") || cell.contains("E+"))
        .then(|| number.into())
}

fn number_with_comma(cell: &str) -> Option<Value> {
    number(&cell.replacen(',', ".", 1)).filter(|_| !cell.contains('.'))
}

fn is_missing(cell: &str) -> bool {
    cell.is_empty() || NO_NUMBER.iter().any(|it| it.eq_ignore_ascii_case(cell))
}

impl Kind {
    pub fn of(cells: &[&str], delimiter: u8, has_decimal_comma: bool) -> Self {
        let present: Vec<&str> = cells.iter().copied().filter(|cell| !is_missing(cell)).collect();
        let all =
            |test: fn(&str) -> bool| !present.is_empty() && present.iter().all(|cell| test(cell));
        let rules_out_thousands =
            |cell: &&str| cell.split_once(',').is_some_and(|(_, fraction)| fraction.len() != 3);
        let is_surely_decimal =
            has_decimal_comma || (delimiter != b',' && present.iter().any(rules_out_thousands));
        match () {
            () if all(|cell| flag(cell).is_some()) => Self::Flag,
            () if is_surely_decimal && all(|cell| number_with_comma(cell).is_some()) => {
                Self::NumberWithComma
            }
            () if !has_decimal_comma && all(|cell| number(cell).is_some()) => Self::Number,
            () if all(|cell| {
                number(&cell.replace([',', '.'], "")).is_some() || number_with_comma(cell).is_some()
            }) && present.iter().any(|cell| cell.contains(',')) =>
            {
                Self::Unsure
            }
            () => Self::Text,
        }
    }

    /// What the user should know about a column that was given this kind.
    pub fn doubt(self, cells: &[&str], delimiter: u8) -> Option<String> {
        let present = cells.iter().copied().filter(|cell| !is_missing(cell));
        let (numbers, others): (Vec<_>, Vec<_>) = present.partition(|cell| number(cell).is_some());
        let dotted: Vec<_> = numbers.iter().filter_map(|cell| cell.split_once('.')).collect();
        let may_be_thousands = |&(whole, fraction): &(&str, &str)| {
            whole != "0" && whole.len() <= 3 && fraction.len() == 3
        };
        match self {
            Self::Unsure => Some(
                "stays text, because its commas may mark decimals or thousands. \
                 For decimals pass --decimal-comma"
                    .into(),
            ),
            Self::Number if delimiter == b';' && dotted.iter().all(may_be_thousands) => {
                dotted.first().map(|(whole, fraction)| {
                    format!(
                        "is read as decimals. If {whole}.{fraction} means thousands, \
                         pass --decimal-comma to keep it text"
                    )
                })
            }
            // Codes with leading zeros are meant to be text.
            Self::Text if numbers.len() > others.len() => others
                .iter()
                .find(|cell| !cell.bytes().all(|byte| byte.is_ascii_digit()))
                .map(|cell| {
                    let cell = &cell[..cell.floor_char_boundary(40)];
                    format!("stays text, because {cell:?} is no number")
                }),
            _ => None,
        }
    }

    /// A cell that does not fit its column keeps its text.
    pub fn value(self, cell: &str) -> Option<Value> {
        let typed = match self {
            Self::Text | Self::Unsure => return (!cell.is_empty()).then(|| cell.into()),
            Self::Flag => flag(cell).map(Value::from),
            Self::Number => number(cell),
            Self::NumberWithComma => number_with_comma(cell),
        };
        typed.or_else(|| (!is_missing(cell)).then(|| cell.into()))
    }
}
