//! Which of a row's columns are its id, its text and its title. The others are metadata.

use serde_json::Value;

use crate::{Document, Options, Problem};

/// The first that is there counts.
const ID_NAMES: [&str; 6] = ["id", "_id", "doc_id", "docid", "document_id", "uuid"];
const TEXT_NAMES: [&str; 12] = [
    "text",
    "content",
    "contents",
    "body",
    "page_content",
    "passage",
    "chunk",
    "document",
    "article",
    "abstract",
    "description",
    "message",
];
const MOST_NAMES_SHOWN: usize = 12;

pub struct Columns {
    pub id: Option<usize>,
    texts: Vec<usize>,
    title: Option<usize>,
}

fn position(names: &[String], wanted: &str) -> Option<usize> {
    let plain = |name: &str| name.trim().to_lowercase().replace([' ', '-'], "_");
    let wanted_plain = plain(wanted);
    names
        .iter()
        .position(|name| name == wanted)
        .or_else(|| names.iter().position(|name| plain(name) == wanted_plain))
}

impl Columns {
    pub fn find(names: &[String], options: &Options) -> Result<Self, Problem> {
        let missing = |role, wanted: Option<&String>| {
            let shown = names
                .iter()
                .take(MOST_NAMES_SHOWN)
                .map(|name| name[..name.floor_char_boundary(40)].to_owned());
            Problem::NoColumn { role, wanted: wanted.cloned(), found: shown.collect() }
        };
        let named =
            |role, name: &String| position(names, name).ok_or_else(|| missing(role, Some(name)));
        let usual = |usual: &[&str]| usual.iter().find_map(|name| position(names, name));
        let (texts, title) = match &options.text_columns[..] {
            [] => {
                (vec![usual(&TEXT_NAMES).ok_or_else(|| missing("text", None))?], usual(&["title"]))
            }
            asked => {
                (asked.iter().map(|name| named("text", name)).collect::<Result<_, _>>()?, None)
            }
        };
        let id = options
            .id_column
            .as_ref()
            .map(|name| named("id", name))
            .transpose()?
            .or(usual(&ID_NAMES));
        Ok(Self { id, texts, title })
    }

    /// Whether the column stays text, whatever it looks like.
    pub fn is_text(&self, at: usize) -> bool {
        self.id == Some(at) || self.title == Some(at) || self.texts.contains(&at)
    }

    /// `values` has one for each name, and `None` where the row leaves a column out.
    /// The id is empty if the row has none.
    pub fn document(
        &self,
        names: &[String],
        mut values: Vec<Option<Value>>,
    ) -> Result<Document, Problem> {
        let written = |at: usize| match &values[at] {
            Some(Value::String(text)) => Ok(text.clone()),
            Some(Value::Number(number)) => Ok(number.to_string()),
            None | Some(Value::Null) => Ok(String::new()),
            Some(_) => {
                Err(Problem::Other(format!("its {:?} is neither a string nor a number", names[at])))
            }
        };
        let title =
            self.title.filter(|&at| matches!(values[at], Some(Value::String(_) | Value::Null)));
        let id = self.id.map_or(Ok(String::new()), written)?;
        let mut parts = title
            .iter()
            .chain(&self.texts)
            .map(|&at| written(at))
            .collect::<Result<Vec<_>, _>>()?;
        parts.retain(|part| !part.trim().is_empty());
        if parts.is_empty() {
            return Err(Problem::Blank);
        }
        self.id.iter().chain(&title).chain(&self.texts).for_each(|&at| values[at] = None);
        let metadata =
            names.iter().cloned().zip(values).filter_map(|(name, value)| Some((name, value?)));
        Ok(Document { id, text: parts.join("\n"), metadata: metadata.collect() })
    }
}
