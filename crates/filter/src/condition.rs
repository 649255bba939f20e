//! A compiled condition, and its outcome for one document: true, false or unknown.

use std::cmp::Ordering;

use regex::Regex;

use crate::Cell;

#[derive(Clone, Debug)]
pub enum Operand {
    /// Its place in the row.
    Field(usize),
    Constant(Cell),
}

impl Operand {
    fn of<'a>(&'a self, row: &[&'a Cell]) -> &'a Cell {
        match self {
            Self::Field(at) => row.get(*at).copied().unwrap_or(&Cell::Null),
            Self::Constant(cell) => cell,
        }
    }

    /// A date that the filter names is neither before nor after "unknown" or "31/01/2020".
    fn can_order(&self, other: &Cell) -> bool {
        match (self, other) {
            (Self::Constant(Cell::Text(_, Some(_))), Cell::Text(text, None)) => {
                matches!(
                    text.as_bytes(),
                    [b'0'..=b'9', _, _, b'0'..=b'9'] | [b'0'..=b'9', _, _, _, b'-', ..]
                )
            }
            _ => true,
        }
    }
}

#[derive(Debug)]
pub enum Condition {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    IsNull(Operand),
    Equal(Operand, Operand),
    Ordered(Operand, fn(Ordering) -> bool, Operand),
    Between(Operand, [Operand; 2]),
    /// Sorted by key, so a null comes first.
    AmongConstants(Operand, Vec<Cell>),
    Like(Operand, Regex),
}

/// SQL's OR: true if any is, else unknown if any is.
fn any(outcomes: impl IntoIterator<Item = Option<bool>>) -> Option<bool> {
    let mut outcome = Some(false);
    for next in outcomes {
        match next {
            Some(true) => return Some(true),
            Some(false) => {}
            None => outcome = None,
        }
    }
    outcome
}

fn all(outcomes: impl IntoIterator<Item = Option<bool>>) -> Option<bool> {
    any(outcomes.into_iter().map(|it| it.map(|holds| !holds))).map(|fails| !fails)
}

/// Values of different kinds are known to differ.
fn equal(left: &Cell, right: &Cell) -> Option<bool> {
    (*left != Cell::Null && *right != Cell::Null)
        .then(|| left.order(right) == Some(Ordering::Equal))
}

impl Condition {
    pub fn holds(&self, row: &[&Cell]) -> Option<bool> {
        let for_any = |operand: &Operand, test: &dyn Fn(&Cell) -> Option<bool>| {
            any(operand.of(row).items().iter().map(test))
        };
        match self {
            Self::All(parts) => all(parts.iter().map(|part| part.holds(row))),
            Self::Any(parts) => any(parts.iter().map(|part| part.holds(row))),
            Self::Not(inner) => inner.holds(row).map(|holds| !holds),
            Self::IsNull(operand) => Some(*operand.of(row) == Cell::Null),
            Self::Equal(left, right) => for_any(left, &|a| for_any(right, &|b| equal(a, b))),
            Self::Ordered(left, is_wanted, right) => for_any(left, &|a| {
                for_any(right, &|b| {
                    a.order(b).filter(|_| left.can_order(b) && right.can_order(a)).map(is_wanted)
                })
            }),
            Self::Between(operand, [low, high]) => for_any(operand, &|it| {
                let order =
                    |bound: &Operand| it.order(bound.of(row)).filter(|_| bound.can_order(it));
                all([order(low).map(Ordering::is_ge), order(high).map(Ordering::is_le)])
            }),
            Self::AmongConstants(operand, constants) => for_any(operand, &|it| {
                let is_found = it.key().is_some()
                    && constants.binary_search_by_key(&it.key(), Cell::key).is_ok();
                let is_unknown = *it == Cell::Null || constants.first() == Some(&Cell::Null);
                (is_found || !is_unknown).then_some(is_found)
            }),
            Self::Like(operand, pattern) => for_any(operand, &|it| match it {
                Cell::Text(text, _) => Some(pattern.is_match(text)),
                Cell::Null => None,
                _ => Some(false),
            }),
        }
    }
}
