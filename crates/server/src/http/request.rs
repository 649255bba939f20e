//! Rewrites an HTTP request as a gRPC one.

use std::sync::Arc;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderValue, Method, header};
use http_body_util::BodyExt;
use prost_reflect::Kind;
use serde_json::Value;
use tonic::Status;

use super::from_json::{Transcoder, put_bytes};
use super::routes::{Input, Route};
use super::{JSON, convert};
use crate::Settings;
use crate::calls::{LONGEST_STALL, stalled};
use crate::status::request_too_large;

/// A web page can send a form or plain text anywhere without asking first, but not JSON.
pub fn check_content_type(route: &Route, request: &Request) -> Result<(), Status> {
    let kind = request.headers().get(header::CONTENT_TYPE).and_then(|it| it.to_str().ok());
    let kind = kind.and_then(|it| it.split(';').next()).unwrap_or_default().trim();
    let is_fine = match route.input {
        Input::Json => kind.eq_ignore_ascii_case(JSON) || request.body().is_end_stream(),
        Input::File if kind.eq_ignore_ascii_case("multipart/form-data") => {
            return Err(Status::invalid_argument("send the file itself as the body, not a form"));
        }
        Input::File | Input::Query => true,
    };
    let advice = || Status::invalid_argument("send the body with `content-type: application/json`");
    is_fine.then_some(()).ok_or_else(advice)
}

/// The body is read only when the gate asks for it, which is after the key has been checked.
pub fn as_rpc(
    route: Arc<Route>,
    name: Result<Option<String>, Status>,
    request: Request,
    settings: Arc<Settings>,
) -> Request {
    let (parts, body) = request.into_parts();
    let path = format!("/{}/{}", route.rpc.parent_service().full_name(), route.rpc.name());
    let query = parts.uri.query().unwrap_or_default().to_owned();
    let message = async move {
        let body = read(body, settings.max_request_bytes.as_u64()).await?;
        convert(body.len(), move || encode(&route, name?, &query, &body, &settings)).await
    };
    let mut rpc = Request::new(Body::from_stream(futures_util::stream::once(message)));
    (*rpc.method_mut(), *rpc.uri_mut()) = (Method::POST, path.parse().unwrap_or_default());
    for name in ["authorization", "x-request-id"] {
        parts.headers.get(name).map(|value| rpc.headers_mut().insert(name, value.clone()));
    }
    rpc.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    rpc
}

async fn read(mut body: Body, limit: u64) -> Result<Vec<u8>, Status> {
    let mut bytes = Vec::new();
    while let Some(frame) =
        tokio::time::timeout(LONGEST_STALL, body.frame()).await.map_err(|_| stalled())?
    {
        let frame = frame.map_err(|_| Status::cancelled("the request was cut off"))?;
        frame.data_ref().inspect(|data| bytes.extend_from_slice(data));
        if bytes.len() as u64 > limit {
            return Err(request_too_large(limit));
        }
    }
    Ok(bytes)
}

fn encode(
    route: &Route,
    name: Option<String>,
    query: &str,
    body: &[u8],
    settings: &Settings,
) -> Result<Bytes, Status> {
    let invalid = Status::invalid_argument;
    let mut message = Vec::new();
    if let Some((field, name)) = route.in_path.as_ref().zip(name) {
        put_bytes(field.number(), name.as_bytes(), &mut message);
    }
    let from_query;
    let json = match route.input {
        Input::Json if !query.is_empty() => {
            return Err(invalid("this call takes its fields in a JSON body, not the URL".into()));
        }
        Input::Json if body.is_empty() => "{}",
        Input::Json => str::from_utf8(body).map_err(|_| invalid("the body is not UTF-8".into()))?,
        Input::Query if !body.is_empty() => {
            return Err(invalid("this call takes its fields in the URL, not a body".into()));
        }
        Input::Query | Input::File => {
            from_query = query_as_json(route, query).map_err(invalid)?;
            &from_query
        }
    };
    let json = serde_json::from_str(json.trim_start_matches('\u{feff}'))
        .map_err(|error| invalid(format!("the body is not JSON: {error}")))?;
    let transcoder = Transcoder { max_metadata_depth: settings.max_metadata_depth.get() };
    let fields: Vec<_> = route.fields().collect();
    transcoder.fields(&fields, json, &mut message).map_err(|error| invalid(error.to_string()))?;
    if let Some(content) = route.content() {
        put_bytes(content.number(), body, &mut message);
    }
    if let Some(wrapper) = &route.wrapper {
        put_bytes(wrapper.number(), &std::mem::take(&mut message), &mut message);
    }
    let limit = settings.max_request_bytes.as_u64();
    let length = u32::try_from(message.len()).map_err(|_| request_too_large(limit))?;
    Ok([&[0][..], &length.to_be_bytes(), &message].concat().into())
}

fn query_as_json(route: &Route, query: &str) -> Result<String, String> {
    let mut object = serde_json::Map::new();
    for (name, text) in form_urlencoded::parse(query.as_bytes()) {
        // Decoding is lossy, so two names could become one.
        if text.contains(char::REPLACEMENT_CHARACTER)
            && !query.to_ascii_uppercase().contains("%EF%BF%BD")
        {
            return Err(format!("{name:?} in the URL is not UTF-8"));
        }
        let kind = route.message.get_field_by_name(&name).map(|field| field.kind());
        let value = match kind {
            Some(Kind::Bool | Kind::Uint32 | Kind::Uint64) => {
                serde_json::from_str(&text).ok().filter(|it: &Value| !it.is_null())
            }
            _ => None,
        };
        if object.insert(name.to_string(), value.unwrap_or(text.into())).is_some() {
            return Err(format!("the URL gives {name:?} twice"));
        }
    }
    Ok(Value::from(object).to_string())
}
