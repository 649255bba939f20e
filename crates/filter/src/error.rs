use sqlparser::tokenizer::Location;

const EXCERPT_CHARS: usize = 24;

#[derive(Clone, Debug, thiserror::Error)]
#[error("the filter is not valid at line {line}, column {column} ({near}): {reason}")]
pub struct FilterError {
    pub line: u64,
    pub column: u64,
    near: String,
    reason: String,
}

impl FilterError {
    /// Line 0 is the end of the text.
    pub(crate) fn at(place: Location, reason: impl ToString) -> Self {
        let mut reason = reason.to_string();
        reason.truncate(reason.floor_char_boundary(300));
        Self { line: place.line, column: place.column, near: String::new(), reason }
    }

    pub(crate) fn in_text(mut self, text: &str) -> Self {
        let lines: Vec<&str> = text.split('\n').collect();
        if self.line == 0 {
            self.line = lines.len() as u64;
            self.column = lines.last().map_or(0, |line| line.chars().count()) as u64 + 1;
        }
        let line = lines.get(self.line as usize - 1).copied().unwrap_or_default();
        let rest = line.chars().skip((self.column as usize).saturating_sub(1));
        self.near = match rest.take(EXCERPT_CHARS).collect::<String>() {
            rest if rest.is_empty() => "the end".into(),
            rest => format!("near `{rest}`"),
        };
        self
    }
}
