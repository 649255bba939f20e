//! Cuts large replies into messages that any gRPC client takes, and joins a client's stream into bytes.

use std::io;

use featherdex_api::v1;
use featherdex_engine::Result;
use prost::Message;
use prost::bytes::{Buf, Bytes};
use tokio::runtime::Handle;
use tonic::{Status, Streaming};

use crate::calls::{LONGEST_STALL, Sink, stalled};

/// A message has at most twice this, and some metadata.
pub const PIECE_BYTES: usize = 1 << 20;

/// At least one piece, each with whether another follows.
fn pieces(text: &str) -> impl Iterator<Item = (String, bool)> {
    let mut left = Some(text);
    std::iter::from_fn(move || {
        let text = left?;
        let (piece, rest) = text.split_at(text.floor_char_boundary(PIECE_BYTES));
        left = Some(rest).filter(|rest| !rest.is_empty());
        Some((piece.to_owned(), left.is_some()))
    })
}

pub fn send_document(mut document: v1::Document, sink: &Sink<v1::GetStreamResponse>) -> Result<()> {
    for (text, continues) in pieces(&std::mem::take(&mut document.text)) {
        let (id, metadata) = (document.id.clone(), std::mem::take(&mut document.metadata));
        sink.send(v1::GetStreamResponse {
            document: Some(v1::Document { id, text, metadata }),
            continues,
        })?;
    }
    Ok(())
}

/// Hits without `stats` are provisional.
pub fn send_hits(reply: v1::SearchResponse, sink: &Sink<v1::SearchStreamResponse>) -> Result<()> {
    let provisional = reply.stats.is_none();
    let (mut message, mut bytes) = (v1::SearchStreamResponse::default(), 0);
    for mut hit in reply.hits {
        for (text, continues) in pieces(&std::mem::take(&mut hit.text)) {
            let piece =
                v1::Hit { text, metadata: std::mem::take(&mut hit.metadata), ..hit.clone() };
            bytes += piece.encoded_len();
            message.hits.push(piece);
            if continues || bytes >= PIECE_BYTES {
                sink.send(v1::SearchStreamResponse {
                    continues,
                    provisional,
                    ..std::mem::take(&mut message)
                })?;
                bytes = 0;
            }
        }
    }
    sink.send(v1::SearchStreamResponse { stats: reply.stats, provisional, ..message })
}

pub struct SnapshotWriter<'a>(pub &'a Sink<v1::SnapshotResponse>);

impl io::Write for SnapshotWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let data = &bytes[..bytes.len().min(PIECE_BYTES)];
        self.0.send(v1::SnapshotResponse { data: data.to_vec() }).map_err(io::Error::other)?;
        Ok(data.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub async fn next_piece(
    pieces: &mut Streaming<v1::RestoreRequest>,
) -> std::result::Result<Option<v1::RestoreRequest>, Status> {
    tokio::time::timeout(LONGEST_STALL, pieces.message()).await.unwrap_or_else(|_| Err(stalled()))
}

/// For a blocking thread.
pub struct RestoreReader {
    pub unread: Bytes,
    pub rest: Streaming<v1::RestoreRequest>,
    pub runtime: Handle,
}

impl io::Read for RestoreReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            match self.runtime.block_on(next_piece(&mut self.rest)).map_err(io::Error::other)? {
                Some(message) => self.unread = message.data.into(),
                None => return Ok(0),
            }
        }
        let count = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
