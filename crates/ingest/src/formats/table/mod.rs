//! CSV and TSV, as spreadsheets and people write them.

mod cells;
mod header;
mod records;

use crate::Problem;
use crate::decode::{Decoded, Line};
use crate::output::{Output, Step, Stop};
use cells::Kind;
use header::{Header, distinct, filled, find_header};
use records::Records;

/// The lines that show the delimiter, the header and what each column holds.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 4 << 20;
const MOST_ROWS_ABOVE_HEADER: usize = 30;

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
                .find_map(|(line, it)| Some(Stop::Failed(Some(line), it.err()?.problem)));
            return Err(undecoded.unwrap_or(problem.into()));
        }
    };
    let Header { delimiter, line: header_line, names: written, columns, is_doubtful } = header;
    if is_doubtful {
        let notice = "this line is taken as the header; if a later one is, pass --skip-lines";
        out.send(Some(header_line), Err(Problem::Notice(notice.into())))?;
    }
    let is_data =
        |line: u64, cells: &[String]| line > header_line && filled(cells) > 0 && cells != written;
    let rows = sample(delimiter).filter_map(|(line, cells)| {
        cells.ok().filter(|it| is_data(line, it) && it.len() == written.len())
    });
    let (rows, names): (Vec<_>, _) = (rows.collect(), distinct(&written));
    let (mut kinds, has_decimal_comma) = (Vec::new(), out.options.decimal_comma);
    // A column that is empty so far goes by its first cell.
    let kind_of = |cells: &[&str]| {
        let is_filled = cells.iter().any(|cell| !cell.is_empty());
        is_filled.then(|| Kind::of(cells, delimiter, has_decimal_comma))
    };
    for (at, name) in names.iter().enumerate() {
        let cells: Vec<&str> = rows.iter().map(|row| row[at].trim()).collect();
        if columns.is_text(at) {
            kinds.push(Some(Kind::Text));
            continue;
        }
        let kind = kind_of(&cells);
        if let Some(doubt) = kind.and_then(|kind| kind.doubt(&cells, delimiter)) {
            out.send(None, Err(Problem::Notice(format!("the column {name:?} {doubt}"))))?;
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
            let values = cells.iter().zip(&mut kinds).map(|(cell, kind)| {
                *kind = kind.or_else(|| kind_of(&[cell.trim()]));
                (*kind)?.value(cell.trim())
            });
            columns.document(&names, values.collect())
        });
        out.row("line", line, document)?;
    }
    Ok(())
}
