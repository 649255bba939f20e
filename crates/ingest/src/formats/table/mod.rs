//! CSV and TSV, as spreadsheets and people write them.

mod cells;
mod records;

use std::collections::HashSet;

use crate::columns::Columns;
use crate::decode::Decoded;
use crate::output::{Output, Step, Stop};
use crate::{Options, Problem};
use cells::Kind;
use records::{Line, Records};

/// The lines that show the delimiter, the header and what each column holds.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 4 << 20;
const MOST_ROWS_ABOVE_HEADER: usize = 30;
/// For a table of one column, whose cells may hold commas without quotes.
const NO_DELIMITER: u8 = 0x1f;

struct Header {
    delimiter: u8,
    line: u64,
    names: Vec<String>,
    columns: Columns,
}

fn filled(cells: &[String]) -> usize {
    cells.iter().filter(|cell| !cell.trim().is_empty()).count()
}

pub fn read(file: Decoded, usual_delimiter: u8, out: &mut Output) -> Step {
    let (mut lines, mut bytes) = (file.lines().skip(out.options.skip_lines), 0);
    let mut head: Vec<Line> = Vec::new();
    while head.len() < HEAD_LINES
        && bytes < HEAD_BYTES
        && let Some(line) = lines.next()
    {
        bytes += line.1.as_ref().map_or(0, String::len);
        head.push(line);
    }
    // Excel's way to name the delimiter.
    let hint = head.first().and_then(|(_, line)| {
        line.as_ref().ok()?.trim_matches('"').strip_prefix("sep=")?.bytes().next()
    });
    let sound: Vec<(u64, &str)> = head
        .iter()
        .skip(hint.iter().len())
        .filter_map(|(number, line)| Some((*number, line.as_deref().ok()?)))
        .collect();
    let sample = |delimiter| {
        Records::new(sound.iter().map(|&(number, line)| (number, Ok(line.to_owned()))), delimiter)
    };
    let delimiters = out
        .options
        .delimiter
        .or(hint)
        .map_or(vec![usual_delimiter, b',', b';', b'\t', b'|'], |it| vec![it]);
    let header = match find_header(
        &delimiters,
        &|it| {
            sample(it)
                .filter_map(|(line, it)| Some((line, it.ok()?)))
                .take(MOST_ROWS_ABOVE_HEADER)
                .collect()
        },
        out.options,
    ) {
        Ok(header) => header,
        // The header may be among the lines that could not be decoded.
        Err(problem) => {
            let undecoded = head
                .into_iter()
                .take(MOST_ROWS_ABOVE_HEADER)
                .find_map(|(line, it)| Some(Stop::Failed(Some(line), it.err()?)));
            return Err(undecoded.unwrap_or(problem.into()));
        }
    };
    let Header { delimiter, line: header_line, names: written, columns } = header;
    let is_data =
        |line: u64, cells: &[String]| line > header_line && filled(cells) > 0 && cells != written;
    let rows = sample(delimiter).filter_map(|(line, cells)| {
        cells.ok().filter(|it| is_data(line, it) && it.len() == written.len())
    });
    let (rows, names): (Vec<_>, _) = (rows.collect(), distinct(&written));
    let mut kinds = Vec::new();
    for (at, name) in names.iter().enumerate() {
        let cells: Vec<&str> = rows.iter().map(|row| row[at].trim()).collect();
        let kind = if columns.is_text(at) {
            Kind::Text
        } else {
            Kind::of(&cells, delimiter, out.options.decimal_comma)
        };
        if let Some(doubt) = kind.doubt() {
            out.send(
                None,
                Err(Problem::Notice(format!("the column {name:?} stays text, because {doubt}"))),
            )?;
        }
        kinds.push(kind);
    }

    let mut records = Records::new(
        head.into_iter().chain(lines).skip_while(|line| line.0 < header_line),
        delimiter,
    );
    records.width = Some(names.len());
    for (line, cells) in records.skip(1) {
        if cells.as_ref().is_ok_and(|cells| !is_data(line, cells)) {
            continue;
        }
        if let Some(found) = cells.as_ref().ok().map(Vec::len).filter(|&it| it < filled(&written)) {
            let notice = format!(
                "it has {found} cells and the header {}; a line break in a cell needs quotes",
                filled(&written)
            );
            out.send(Some(line), Err(Problem::Notice(notice)))?;
        }
        let document = cells.and_then(|mut cells| {
            if filled(cells.get(names.len()..).unwrap_or_default()) > 0 {
                let (found, wanted) = (cells.len(), names.len());
                return Err(Problem::Other(format!("it has {found} cells and the header {wanted}; check its quotes, or set --delimiter")));
            }
            cells.resize(names.len(), String::new());
            columns.document(&names, cells.iter().zip(&kinds).map(|(cell, kind)| kind.value(cell.trim())).collect())
        });
        out.row("line", line, document)?;
    }
    Ok(())
}

type Sample<'a> = &'a dyn Fn(u8) -> Vec<(u64, Vec<String>)>;

/// The widest row that names a text column, under any of the delimiters. One that the rows below
/// bear out goes first, since prose split at its commas can name a text column too.
fn find_header(delimiters: &[u8], sample: Sample, options: &Options) -> Result<Header, Problem> {
    let (mut best, mut widest_other) = (None::<Header>, (0, Problem::Blank));
    let mut best_rank = (false, 0);
    for &delimiter in delimiters {
        let (rows, mut widest_above) = (sample(delimiter), 0);
        for (at, (line, names)) in rows.iter().cloned().enumerate() {
            let width = filled(&names);
            let below = rows[at + 1..].iter().map(|row| &row.1).filter(|cells| filled(cells) > 0);
            let fitting = below.clone().filter(|it| it.len() >= width && filled(it) <= width);
            let is_borne_out = width == 1 || fitting.count() * 2 > below.count();
            // Below a row as wide, it is more likely data that happens to say "text".
            let is_topmost = width > widest_above;
            widest_above = widest_above.max(width);
            match Columns::find(&names, options) {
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
                    best = Some(Header { delimiter, line, names, columns });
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
fn distinct(written: &[String]) -> Vec<String> {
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
