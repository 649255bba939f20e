//! Joins lines into records. CSV parsers accept any quoting, so a stray quote would silently
//! swallow the rows after it; this checks the quotes first, and gives those rows back.

use std::collections::VecDeque;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use crate::Problem;
use crate::decode::Line;

/// Twice the text that a server takes, for doubled quotes.
const MOST_RECORD_BYTES: usize = 32 << 20;

#[derive(PartialEq)]
enum Quotes {
    Closed,
    Open,
    Broken,
}

pub struct Records<I> {
    lines: I,
    given_back: VecDeque<Line>,
    delimiter: u8,
    parser: Box<Reader>,
    /// The header's, once it is known.
    pub width: Option<usize>,
}

impl<I: Iterator<Item = Line>> Records<I> {
    pub fn new(lines: I, delimiter: u8) -> Self {
        let parser = Box::new(ReaderBuilder::new().delimiter(delimiter).build());
        Self { lines, given_back: VecDeque::new(), delimiter, parser, width: None }
    }

    fn next_line(&mut self) -> Option<Line> {
        self.given_back.pop_front().or_else(|| self.lines.next())
    }

    /// Appends `line` to `record` without the spaces that people put around quotes.
    fn follow_quotes(&self, line: &str, mut is_inside: bool, record: &mut Vec<u8>) -> Quotes {
        let (mut rest, mut cell_start) = (line.as_bytes(), (!is_inside).then_some(record.len()));
        while let Some(&byte) = rest.split_off_first() {
            match byte {
                b'"' if is_inside && rest.first() == Some(&b'"') => {
                    record.extend(rest.split_off_first())
                }
                b'"' if is_inside => {
                    rest = &rest[rest.iter().take_while(|&&it| it == b' ').count()..];
                    if rest.first().is_some_and(|&next| next != self.delimiter) {
                        return Quotes::Broken;
                    }
                    is_inside = false;
                }
                _ if is_inside => {}
                b'"' => {
                    is_inside = cell_start.is_some();
                    record.truncate(cell_start.take().unwrap_or(record.len()));
                }
                _ if byte == self.delimiter => cell_start = Some(record.len() + 1),
                b' ' => {}
                _ => cell_start = None,
            }
            record.push(byte);
        }
        record.push(b'\n');
        if is_inside { Quotes::Open } else { Quotes::Closed }
    }

    fn cells(&mut self, record: &[u8]) -> Vec<String> {
        let most_cells = record.iter().filter(|&&byte| byte == self.delimiter).count() + 2;
        let (mut bytes, mut ends) = (vec![0; record.len()], vec![0; most_cells]);
        self.parser.reset();
        let (ReadRecordResult::Record, _, _, count) =
            self.parser.read_record(record, &mut bytes, &mut ends)
        else {
            return Vec::new();
        };
        let starts = [0].iter().chain(&ends);
        starts
            .zip(&ends[..count])
            .map(|(&start, &end)| String::from_utf8_lossy(&bytes[start..end]).into())
            .collect()
    }

    fn record(&mut self, first: &str) -> Result<Vec<String>, Problem> {
        let (mut record, mut taken) = (Vec::new(), Vec::new());
        let mut quotes = self.follow_quotes(first, false, &mut record);
        // Most TSV has no quoting, and a quote there is just a character.
        let is_whole_tsv_row = |line: &str, width| {
            Some(line.split('\t').count()).filter(|&it| it > 1) == width && width.is_some()
        };
        let may_be_unquoted = self.delimiter == b'\t';
        while quotes == Quotes::Open
            && record.len() < MOST_RECORD_BYTES
            && let Some((number, line)) = self.next_line()
        {
            let text = line.as_ref().unwrap_or_else(|bad| &bad.lossy);
            let are_rows = may_be_unquoted
                && is_whole_tsv_row(first, self.width)
                && is_whole_tsv_row(text, self.width);
            quotes =
                if are_rows { Quotes::Broken } else { self.follow_quotes(text, true, &mut record) };
            taken.push((number, line));
        }
        if quotes == Quotes::Closed {
            let bad = taken.into_iter().find_map(|(_, line)| line.err());
            return bad.map_or_else(|| Ok(self.cells(&record)), |bad| Err(bad.problem));
        }
        taken.into_iter().rev().for_each(|line| self.given_back.push_front(line));
        match may_be_unquoted {
            true => Ok(first.split('\t').map(str::to_owned).collect()),
            false => Err(Problem::malformed(
                "CSV",
                "a quote is not closed, or one inside a cell is not doubled",
            )),
        }
    }
}

impl<I: Iterator<Item = Line>> Iterator for Records<I> {
    type Item = (u64, Result<Vec<String>, Problem>);

    fn next(&mut self) -> Option<Self::Item> {
        let (number, line) = self.next_line()?;
        let record = match line {
            Ok(line) => self.record(&line),
            Err(bad) => {
                // The rest of its lines must not be taken for rows.
                _ = self.record(&bad.lossy);
                Err(bad.problem)
            }
        };
        Some((number, record))
    }
}
