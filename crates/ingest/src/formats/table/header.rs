//! Finds a table's delimiter and its header.

use std::collections::HashSet;

use crate::columns::Columns;
use crate::{Options, Problem};

/// For a table of one column, whose cells may hold commas without quotes.
const NO_DELIMITER: u8 = 0x1f;

pub struct Header {
    pub delimiter: u8,
    pub line: u64,
    pub names: Vec<String>,
    pub columns: Columns,
    /// It has no id column, and a title or a row of data could have been mistaken for it.
    pub is_doubtful: bool,
}

pub fn filled(cells: &[String]) -> usize {
    cells.iter().filter(|cell| !cell.trim().is_empty()).count()
}

type Sample<'a> = &'a dyn Fn(u8) -> Vec<(u64, Vec<String>)>;

/// The widest row that names a text column, under any of the delimiters. One that the rows below
/// bear out goes first, since prose split at its commas can name a text column too.
pub fn find_header(
    delimiters: &[u8],
    sample: Sample,
    options: &Options,
) -> Result<Header, Problem> {
    let (mut best, mut widest_other) = (None::<Header>, (0, Problem::Blank));
    let mut best_rank = (false, 0);
    for &delimiter in delimiters {
        let (rows, mut widest_above) = (sample(delimiter), 0);
        for (at, (line, names)) in rows.iter().cloned().enumerate() {
            let found = Columns::find(&names, options);
            // A header may leave a column unnamed, as pandas does its index.
            let last_name = names.iter().rposition(|name| !name.trim().is_empty());
            let width = match last_name {
                Some(last) if found.is_ok() => last + 1,
                _ => filled(&names),
            };
            let below = rows[at + 1..].iter().map(|row| &row.1).filter(|cells| filled(cells) > 0);
            let fitting = below.clone().filter(|it| it.len() >= width && filled(it) <= width);
            let is_borne_out = width == 1 || fitting.count() * 2 > below.clone().count();
            // Below a row as wide, it is more likely data that happens to say "text".
            let (is_topmost, is_first) = (width > widest_above, widest_above == 0);
            widest_above = widest_above.max(width);
            match found {
                Ok(columns)
                    if (is_topmost || columns.id.is_some())
                        && (is_borne_out || columns.id.is_some(), width) > best_rank =>
                {
                    best_rank = (is_borne_out || columns.id.is_some(), width);
                    let delimiter = if names.len() == 1 && delimiters.len() > 1 {
                        NO_DELIMITER
                    } else {
                        delimiter
                    };
                    let is_above_table = width == 1
                        && below.clone().count() > 1
                        && below.clone().all(|cells| cells.len() > 1);
                    let has_rival = is_above_table
                        || below.take(1).any(|next| Columns::find(next, options).is_ok());
                    let is_data = names.first().is_some_and(|it| it.trim().parse::<f64>().is_ok());
                    let is_doubtful = columns.id.is_none() && (!is_first || has_rival || is_data);
                    best = Some(Header { delimiter, line, names, columns, is_doubtful });
                }
                Err(problem) if is_topmost && width > widest_other.0 => {
                    widest_other = (width, problem)
                }
                _ => {}
            }
        }
    }
    best.ok_or(widest_other.1)
}

/// So that no column hides another.
pub fn distinct(written: &[String]) -> Vec<String> {
    let mut taken = HashSet::new();
    let name = |(name, number): (&String, usize)| {
        let mut name = if name.trim().is_empty() {
            format!("column_{number}")
        } else {
            name.trim().to_owned()
        };
        while !taken.insert(name.clone()) {
            name = format!("{name}_{number}");
        }
        name
    };
    written.iter().zip(1..).map(name).collect()
}
