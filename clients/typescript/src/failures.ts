// Turns gRPC's failures and aborted signals into this package's errors.
import { status, type ServiceError } from "@grpc/grpc-js";

import * as errors from "./errors.js";

const CLASSES: Partial<Record<status, typeof errors.FeatherdexError>> = {
  [status.CANCELLED]: errors.CancelledError,
  [status.INVALID_ARGUMENT]: errors.InvalidArgumentError,
  [status.DEADLINE_EXCEEDED]: errors.DeadlineExceededError,
  [status.NOT_FOUND]: errors.NotFoundError,
  [status.ALREADY_EXISTS]: errors.AlreadyExistsError,
  [status.PERMISSION_DENIED]: errors.PermissionDeniedError,
  [status.RESOURCE_EXHAUSTED]: errors.ResourceExhaustedError,
  [status.FAILED_PRECONDITION]: errors.FailedPreconditionError,
  [status.ABORTED]: errors.AbortedError,
  [status.OUT_OF_RANGE]: errors.OutOfRangeError,
  [status.UNIMPLEMENTED]: errors.UnimplementedError,
  [status.INTERNAL]: errors.InternalError,
  [status.UNAVAILABLE]: errors.UnavailableError,
  [status.DATA_LOSS]: errors.DataLossError,
  [status.UNAUTHENTICATED]: errors.UnauthenticatedError,
};

export function isStatus(error: unknown): error is ServiceError {
  return error instanceof Error && "details" in error && "code" in error && typeof error.code === "number";
}

export function errorOfStatus({ code, details }: ServiceError, url: string): errors.FeatherdexError {
  const Class = CLASSES[code] ?? errors.FeatherdexError;
  const message = details || status[code];
  return new Class(code === status.UNAVAILABLE ? `Featherdex at ${url} is unavailable: ${message}` : message);
}

export function errorOfSignal(signal: AbortSignal): errors.FeatherdexError {
  const cause: unknown = signal.reason;
  return cause instanceof Error && cause.name === "TimeoutError"
    ? new errors.DeadlineExceededError("the call's signal timed out", { cause })
    : new errors.CancelledError("the call was aborted", { cause });
}
