//! The engine's errors as gRPC statuses, and those as HTTP's.

use axum::http::StatusCode;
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
            _ => Code::Internal,
        },
    };
    if matches!(code, Code::Internal | Code::DataLoss) {
        tracing::error!(%error, "call failed");
    }
    let message = error.to_string();
    Status::new(code, &message[..message.floor_char_boundary(MAX_MESSAGE_BYTES)])
}

pub fn http_status(code: Code) -> StatusCode {
    match code {
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
        Code::Unimplemented => StatusCode::NOT_IMPLEMENTED,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
