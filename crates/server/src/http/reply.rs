//! Rewrites a gRPC reply as JSON, or a stream of them as JSON Lines.

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use featherdex_api::v1::SearchStreamResponse;
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use prost::Message;
use prost::bytes::BytesMut;
use prost_reflect::{DynamicMessage, MessageDescriptor};
use tonic::{Code, Status};

use super::routes::Route;
use super::to_json::Json;
use super::{JSON, JSON_LINES, convert};
use crate::calls::MESSAGE_PREFIX_BYTES;
use crate::status::{error_json, json_refusal};

fn internal(error: impl ToString) -> Status {
    Status::internal(error.to_string())
}

pub async fn as_json(route: &Route, reply: Response) -> Response {
    let (parts, body) = reply.into_parts();
    let mut lines = Lines { body, unread: BytesMut::new(), message: route.rpc.output() };
    let answer = async {
        check(&parts.headers)?;
        // Awaited before the status is chosen, since most failures come before any message.
        let first = lines.next().await?.ok_or_else(|| internal("the reply is empty"))?;
        if !route.rpc.is_server_streaming() {
            lines.next().await?;
            return Ok(([(header::CONTENT_TYPE, JSON)], first).into_response());
        }
        let rest = stream::unfold(Some(lines), async |lines: Option<Lines>| {
            let mut lines = lines?;
            Some(match lines.next().await.transpose()? {
                Ok(line) => (line, Some(lines)),
                Err(status) => (error_json(&status).into_bytes(), None),
            })
        });
        let all = stream::iter([first]).chain(rest).map(Ok::<_, Status>);
        Ok(([(header::CONTENT_TYPE, JSON_LINES)], Body::from_stream(all)).into_response())
    };
    let mut response = answer.await.unwrap_or_else(|status| json_refusal(&status));
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    parts.headers.get("x-request-id").map(|id| headers.insert("x-request-id", id.clone()));
    response
}

fn check(headers: &HeaderMap) -> Result<(), Status> {
    Status::from_header_map(headers).filter(|status| status.code() != Code::Ok).map_or(Ok(()), Err)
}

struct Lines {
    body: Body,
    unread: BytesMut,
    message: MessageDescriptor,
}

impl Lines {
    async fn next(&mut self) -> Result<Option<Vec<u8>>, Status> {
        let bytes = match self.message.name() {
            "SearchStreamResponse" => self.next_hits().await?,
            _ => self.next_message().await?,
        };
        let (Some(bytes), message) = (bytes, self.message.clone()) else { return Ok(None) };
        let size = bytes.len();
        let line = move || {
            let message = DynamicMessage::decode(message, bytes).map_err(internal)?;
            let mut line = serde_json::to_vec(&Json(&message)).map_err(internal)?;
            line.push(b'\n');
            Ok(Some(line))
        };
        convert(size, line).await
    }

    /// Joins what was cut into pieces for gRPC's sake, so that the last line has all exact hits.
    async fn next_hits(&mut self) -> Result<Option<Bytes>, Status> {
        let mut whole = SearchStreamResponse::default();
        while let Some(bytes) = self.next_message().await? {
            let piece = SearchStreamResponse::decode(bytes).map_err(internal)?;
            let (mut hits, mut more) = (whole.hits, piece.hits.into_iter());
            if let Some(last) = hits.last_mut().filter(|_| whole.continues) {
                last.text.extend(more.next().map(|rest| rest.text));
            }
            hits.extend(more);
            whole = SearchStreamResponse { hits, ..piece };
            if whole.stats.is_some() || (whole.provisional && !whole.continues) {
                return Ok(Some(whole.encode_to_vec().into()));
            }
        }
        Ok(None)
    }

    async fn next_message(&mut self) -> Result<Option<Bytes>, Status> {
        loop {
            if let Some(([_, length @ ..], rest)) =
                self.unread.split_first_chunk::<MESSAGE_PREFIX_BYTES>()
                && let length = u32::from_be_bytes(*length) as usize
                && rest.len() >= length
            {
                return Ok(Some(
                    self.unread
                        .split_to(MESSAGE_PREFIX_BYTES + length)
                        .freeze()
                        .slice(MESSAGE_PREFIX_BYTES..),
                ));
            }
            let Some(frame) = self.body.frame().await else { return Ok(None) };
            let frame = frame.map_err(internal)?;
            frame.trailers_ref().map_or(Ok(()), check)?;
            frame.data_ref().inspect(|data| self.unread.extend_from_slice(data));
        }
    }
}
