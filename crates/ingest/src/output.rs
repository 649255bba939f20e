//! Where a reader puts what it finds. This gives each document its id and says where it came from.

use std::collections::HashMap;
use std::ops::ControlFlow;

use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use crate::input::Position;
use crate::{Document, Item, Options, Place, Problem, Source};

/// Why a reader ends early.
pub enum Stop {
    /// Whoever takes the items wants no more.
    Asked,
    Failed(Option<u64>, Problem),
}

impl<P: Into<Problem>> From<P> for Stop {
    fn from(problem: P) -> Self {
        Self::Failed(None, problem.into())
    }
}

pub type Step = Result<(), Stop>;

pub struct Output<'a> {
    pub source: &'a Source,
    pub options: &'a Options,
    pub position: Position,
    take: &'a mut dyn FnMut(Item) -> ControlFlow<()>,
    has_said_anything: bool,
    parts: u64,
    /// How often each text has occurred among the rows that have no id.
    occurrences: HashMap<u64, u32>,
}

impl<'a> Output<'a> {
    pub fn new(
        source: &'a Source,
        options: &'a Options,
        take: &'a mut dyn FnMut(Item) -> ControlFlow<()>,
    ) -> Self {
        let (position, occurrences) = Default::default();
        Self { source, options, position, take, has_said_anything: false, parts: 0, occurrences }
    }

    /// Passes something on just as it is.
    pub fn send(&mut self, line: Option<u64>, document: Result<Document, Problem>) -> Step {
        self.has_said_anything = true;
        let (place, position) =
            (Place { path: self.source.path.clone(), line }, self.position.get());
        match (self.take)(Item { place, document, position }) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Stop::Asked),
        }
    }

    /// The whole file, or the next part of one that is too large for one document.
    pub fn part(&mut self, text: String, mut metadata: Map<String, Value>) -> Step {
        if text.trim().is_empty() {
            return Ok(());
        }
        self.parts += 1;
        let path = &self.source.canonical;
        metadata.insert("path".into(), path.clone().into());
        let id = match self.parts {
            _ if self.source.is_pipe => self.id_for(&text),
            1 => path.clone(),
            part => format!("{path}#{part}"),
        };
        self.send(None, Ok(Document { id, text, metadata }))
    }

    /// One of a file's rows, which is the `number`th `unit` of it.
    pub fn row(&mut self, unit: &str, number: u64, document: Result<Document, Problem>) -> Step {
        let document = document.map(|mut document| {
            if document.id.is_empty() {
                document.id = self.id_for(&document.text);
            }
            for (key, value) in
                [("path", self.source.canonical.clone().into()), (unit, number.into())]
            {
                // The row's own columns come first.
                let key = if document.metadata.contains_key(key) {
                    format!("source_{key}")
                } else {
                    key.to_owned()
                };
                document.metadata.entry(key).or_insert(value);
            }
            document
        });
        self.send(Some(number), document)
    }

    /// It goes by the text, so that the row keeps it when others are added above it.
    fn id_for(&mut self, text: &str) -> String {
        let digest = Sha256::digest(text);
        let hash = u64::from_be_bytes(std::array::from_fn(|at| digest[at]));
        let (path, count) = (&self.source.canonical, self.occurrences.entry(hash).or_default());
        *count += 1;
        if *count == 1 {
            format!("{path}#{hash:016x}")
        } else {
            format!("{path}#{hash:016x}-{count}")
        }
    }

    pub fn finish(mut self, result: Step) -> ControlFlow<()> {
        self.position.set(self.source.bytes);
        let last = match result {
            Ok(()) if self.has_said_anything => Ok(()),
            Ok(()) => self.send(None, Err(Problem::Blank)),
            Err(Stop::Failed(line, problem)) => self.send(line, Err(problem)),
            Err(Stop::Asked) => Err(Stop::Asked),
        };
        if last.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}
