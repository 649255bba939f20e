//! The write-ahead log: one numbered file for each write.

use bytes::Bytes;
use prost::Message;

use crate::frame::Unframed;
use crate::{FileName, Folder, Result, StoreError};

#[derive(Clone, PartialEq, Message)]
pub struct LoggedDocument {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(string, tag = "2")]
    pub text: String,
    /// A JSON object, or nothing.
    #[prost(bytes = "vec", tag = "3")]
    pub metadata: Vec<u8>,
    /// Where each passage ends. Together they are the whole text.
    #[prost(uint32, repeated, tag = "4")]
    pub passage_ends: Vec<u32>,
}

/// New metadata for a document whose text stays.
#[derive(Clone, PartialEq, Message)]
pub struct MetadataUpdate {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(bytes = "vec", tag = "2")]
    pub metadata: Vec<u8>,
}

/// One all-or-nothing write. Its documents replace any older ones of the same id.
#[derive(Clone, PartialEq, Message)]
pub struct LogBatch {
    #[prost(message, repeated, tag = "1")]
    pub documents: Vec<LoggedDocument>,
    #[prost(string, repeated, tag = "2")]
    pub deleted_ids: Vec<String>,
    /// The passages' embeddings end to end, so that a restart embeds nothing.
    #[prost(float, repeated, tag = "3")]
    pub vectors: Vec<f32>,
    /// Which of the model's weight files made them.
    #[prost(bool, tag = "4")]
    pub int8_weights: bool,
    #[prost(message, repeated, tag = "5")]
    pub updates: Vec<MetadataUpdate>,
}

#[derive(Debug, Default)]
pub struct Replay {
    pub batches: Vec<LogBatch>,
    pub warnings: Vec<String>,
}

impl LogBatch {
    /// Durably writes batch `number`.
    pub fn append(&self, folder: &Folder, number: u64) -> Result<()> {
        folder.write(FileName::Log(number), &self.encode_to_vec())
    }

    pub fn file_bytes(&self) -> u64 {
        (Folder::FRAME_BYTES + self.encoded_len()) as u64
    }

    /// Reads all batches from `start` on. A torn last batch is deleted and reported.
    pub fn replay(folder: &Folder, start: u64, dimension: usize) -> Result<Replay> {
        let mut files = folder.files()?;
        files.retain(|(name, _)| matches!(name, FileName::Log(number) if *number >= start));
        let mut replay = Replay::default();
        for at in 0..files.len() {
            // Going by count, not by name, turns a gap into a missing file.
            let name = FileName::Log(start.saturating_add(at as u64));
            let path = folder.path(name);
            match folder.read_framed(name)? {
                Unframed::Whole { payload, extra_bytes } => {
                    replay.batches.push(Self::parse(payload, dimension, &path)?);
                    if extra_bytes > 0 {
                        let warning = format!(
                            "ignored {extra_bytes} stray bytes after {path}; nothing was lost"
                        );
                        replay.warnings.push(warning);
                    }
                }
                Unframed::Torn if at + 1 == files.len() => {
                    folder.delete(name)?;
                    replay
                        .warnings
                        .push(format!("cut the torn log tail {path}; that write is lost"));
                }
                Unframed::Torn => return Err(StoreError::damaged(&path, "it is cut short")),
            }
        }
        Ok(replay)
    }

    /// Reads one batch, and changes nothing if it is torn.
    pub fn read(folder: &Folder, number: u64, dimension: usize) -> Result<Self> {
        let (name, path) = (FileName::Log(number), folder.path(FileName::Log(number)));
        match folder.read_framed(name)? {
            Unframed::Whole { payload, .. } => Self::parse(payload, dimension, &path),
            Unframed::Torn => Err(StoreError::damaged(&path, "it is cut short")),
        }
    }

    fn parse(payload: Bytes, dimension: usize, path: &str) -> Result<Self> {
        let batch = Self::decode(payload).map_err(|error| StoreError::damaged(path, error))?;
        let is_cut_well = |document: &LoggedDocument| {
            let ends = &document.passage_ends;
            ends.last().is_some_and(|&end| end as usize == document.text.len())
                && ends.is_sorted()
                && ends.iter().all(|&end| document.text.is_char_boundary(end as usize))
        };
        let passages: usize = batch.documents.iter().map(|d| d.passage_ends.len()).sum();
        if !batch.documents.iter().all(is_cut_well)
            || batch.vectors.len() != passages * dimension
            || !batch.vectors.iter().all(|value| value.is_finite())
        {
            return Err(StoreError::damaged(path, "its passages and vectors do not agree"));
        }
        Ok(batch)
    }
}
