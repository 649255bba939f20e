/** The name of a gRPC status code, as the HTTP API also gives it. */
export type ErrorCode =
  | "cancelled"
  | "unknown"
  | "invalid_argument"
  | "deadline_exceeded"
  | "not_found"
  | "already_exists"
  | "permission_denied"
  | "resource_exhausted"
  | "failed_precondition"
  | "aborted"
  | "out_of_range"
  | "unimplemented"
  | "internal"
  | "unavailable"
  | "data_loss"
  | "unauthenticated";

/** The base of every error of this package. */
export class FeatherdexError extends Error {
  readonly code: ErrorCode = "unknown";
  /** From `add`: the ids of the batches that were stored before it failed. */
  declare storedIds?: string[];

  constructor(message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** The call's signal was aborted, or the client was closed under it. */
export class CancelledError extends FeatherdexError {
  override readonly code = "cancelled";
}
/** Bad input, or a limit. */
export class InvalidArgumentError extends FeatherdexError {
  override readonly code = "invalid_argument";
}
/** The timeout passed. A write may still have taken effect. */
export class DeadlineExceededError extends FeatherdexError {
  override readonly code = "deadline_exceeded";
}
export class NotFoundError extends FeatherdexError {
  override readonly code = "not_found";
}
export class AlreadyExistsError extends FeatherdexError {
  override readonly code = "already_exists";
}
/** The key does not allow the call. */
export class PermissionDeniedError extends FeatherdexError {
  override readonly code = "permission_denied";
}
/** The server is too busy, or its disk is full. */
export class ResourceExhaustedError extends FeatherdexError {
  override readonly code = "resource_exhausted";
}
/** Something must change first, such as a missing model or keyword index. */
export class FailedPreconditionError extends FeatherdexError {
  override readonly code = "failed_precondition";
}
/** The call lost to a concurrent change. */
export class AbortedError extends FeatherdexError {
  override readonly code = "aborted";
}
/** The request is over `max_request_bytes`. */
export class OutOfRangeError extends FeatherdexError {
  override readonly code = "out_of_range";
}
/** The server is older than this client, or is not Featherdex. */
export class UnimplementedError extends FeatherdexError {
  override readonly code = "unimplemented";
}
export class InternalError extends FeatherdexError {
  override readonly code = "internal";
}
/** The server or its workers cannot be reached. */
export class UnavailableError extends FeatherdexError {
  override readonly code = "unavailable";
}
/** A file on the server is damaged. */
export class DataLossError extends FeatherdexError {
  override readonly code = "data_loss";
}
/** The key is missing or wrong. */
export class UnauthenticatedError extends FeatherdexError {
  override readonly code = "unauthenticated";
}
/** The `featherdex` program, which `open` runs, is missing or did not start. */
export class CommandError extends FeatherdexError {}
