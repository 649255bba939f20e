//! The engine's errors as gRPC statuses, and those as HTTP's.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use featherdex_api::code_name;
use featherdex_encoder::{EmbedError, LoadError};
use featherdex_engine::EngineError;
use featherdex_store::StoreError;
use tonic::{Code, Status};

/// Clients cap trailers at 8 KiB, and percent-encoding may triple a message.
const MAX_MESSAGE_BYTES: usize = 2000;

pub fn status_of(error: EngineError) -> Status {
    let code = match error.cause() {
        EngineError::InvalidArgument(_) => Code::InvalidArgument,
        EngineError::NotFound(_) | EngineError::NoDocument(_) => Code::NotFound,
        EngineError::AlreadyExists(_) => Code::AlreadyExists,
        EngineError::Precondition(_) => Code::FailedPrecondition,
        EngineError::Conflict => Code::Aborted,
        EngineError::ReplyTooLarge { .. } => Code::ResourceExhausted,
        EngineError::ModelMismatch { .. } => Code::FailedPrecondition,
        EngineError::Embed(EmbedError::Cancelled) => Code::Cancelled,
        EngineError::Embed(EmbedError::Busy { .. }) => Code::ResourceExhausted,
        EngineError::Embed(EmbedError::NoWorker { .. }) => Code::Unavailable,
        EngineError::Embed(EmbedError::Refused { .. }) => Code::FailedPrecondition,
        EngineError::Load(error) => match **error {
            LoadError::Undeclared { .. } => Code::InvalidArgument,
            _ => Code::FailedPrecondition,
        },
        EngineError::Embed(_) | EngineError::Internal(_) | EngineError::Advised { .. } => {
            Code::Internal
        }
        EngineError::Store(error) => match **error {
            StoreError::Damaged { .. } => Code::DataLoss,
            StoreError::NewerFormat { .. } => Code::FailedPrecondition,
            StoreError::Full { .. } => Code::ResourceExhausted,
            StoreError::Unreachable { .. } | StoreError::Uncertain { .. } => Code::Unavailable,
            _ => Code::Internal,
        },
    };
    if matches!(code, Code::Internal | Code::DataLoss) {
        tracing::error!(%error, "call failed");
    }
    let message = error.to_string();
    Status::new(code, &message[..message.floor_char_boundary(MAX_MESSAGE_BYTES)])
}

pub fn request_too_large(limit: u64) -> Status {
    Status::out_of_range(format!(
        "the request is over the max_request_bytes limit of {limit}; send less at a time"
    ))
}

/// All that a call can fail with.
pub const CODES: [Code; 15] = [
    Code::Aborted,
    Code::AlreadyExists,
    Code::Cancelled,
    Code::DataLoss,
    Code::DeadlineExceeded,
    Code::FailedPrecondition,
    Code::Internal,
    Code::InvalidArgument,
    Code::NotFound,
    Code::OutOfRange,
    Code::PermissionDenied,
    Code::ResourceExhausted,
    Code::Unauthenticated,
    Code::Unavailable,
    Code::Unimplemented,
];

pub fn http_status(code: Code) -> StatusCode {
    match code {
        Code::InvalidArgument => StatusCode::BAD_REQUEST,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::Cancelled | Code::DeadlineExceeded => StatusCode::REQUEST_TIMEOUT,
        Code::Aborted | Code::AlreadyExists | Code::FailedPrecondition => StatusCode::CONFLICT,
        Code::OutOfRange => StatusCode::PAYLOAD_TOO_LARGE,
        Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
        Code::Unimplemented => StatusCode::NOT_IMPLEMENTED,
        Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// One line.
pub fn error_json(status: &Status) -> String {
    let error = serde_json::json!({"code": code_name(status.code()), "message": status.message()});
    format!("{}\n", serde_json::json!({ "error": error }))
}

pub fn json_refusal(status: &Status) -> Response {
    let kind = [(header::CONTENT_TYPE, "application/json")];
    let mut response = (http_status(status.code()), kind, error_json(status)).into_response();
    if status.code() == Code::Unauthenticated {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}
