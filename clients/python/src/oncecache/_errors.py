from oncecache.v1 import error_pb2


class CacheError(Exception):
    """The base of every error that the client raises.

    Attributes:
        code: The stable cause, such as "UNAVAILABLE" or "LIMIT_EXCEEDED".
        field: The argument or limit at fault, if there is one.
        retry_after_seconds: How long the coordinator asked to be left alone, if it did.
    """

    code = "INTERNAL"

    def __init__(self, message: str, *, code: str | None = None, field: str | None = None) -> None:
        super().__init__(message)
        if code is not None:
            self.code = code
        self.field = field
        self.retry_after_seconds: float | None = None


class InvalidArgumentError(CacheError, ValueError):
    """An argument is malformed or over a limit. The same call will never succeed."""

    code = "INVALID_ARGUMENT"


class AccessError(CacheError):
    """The token is missing or unknown, or does not allow the call."""

    code = "UNAUTHENTICATED"


class UnavailableError(CacheError):
    """A cache fault: the coordinator is unreachable, overloaded, limiting the rate, or broken."""

    code = "UNAVAILABLE"


class ProducerError(CacheError):
    """The computation that this call waited for failed, or its producers kept vanishing.

    Attributes:
        producer_code: The name that the producer gave its error, usually the class's.
        data: What the producer passed to `fail`.
    """

    code = "PRODUCER_FAILED"
    producer_code = ""
    data = b""


class ClosedError(CacheError):
    """The client has been closed."""

    code = "CLOSED"

    def __init__(self, message: str = "the cache client is closed") -> None:
        super().__init__(message)


_CLASSES: dict[str, type[CacheError]] = {
    "INVALID_ARGUMENT": InvalidArgumentError,
    "LIMIT_EXCEEDED": InvalidArgumentError,
    "UNAUTHENTICATED": AccessError,
    "PERMISSION_DENIED": AccessError,
    "PRODUCER_FAILED": ProducerError,
    "LEASES_ABANDONED": ProducerError,
    "NOT_FOUND": CacheError,
    "CHANGED": CacheError,
}
# For an error without a reason that this client knows: one from a proxy in between, or from a newer coordinator.
_REASONS_BY_STATUS = {3: "INVALID_ARGUMENT", 7: "PERMISSION_DENIED", 16: "UNAUTHENTICATED"}


def error_from(status: int, message: str, detail: error_pb2.ErrorDetail) -> CacheError:
    if detail.HasField("failure"):
        return error_of_failure(detail.failure)
    if detail.reason and detail.reason in error_pb2.ErrorReason.values():
        reason = error_pb2.ErrorReason.Name(detail.reason).removeprefix("ERROR_REASON_")
    else:
        reason = _REASONS_BY_STATUS.get(status, "UNAVAILABLE")
    error = _CLASSES.get(reason, UnavailableError)(message, code=reason, field=detail.field or None)
    if detail.HasField("retry_after"):
        error.retry_after_seconds = detail.retry_after.ToMilliseconds() / 1000
    return error


def error_of_failure(failure: error_pb2.Failure, cause: BaseException | None = None) -> ProducerError:
    error = ProducerError(failure.message or "the producer failed")
    error.producer_code, error.data, error.__cause__ = failure.code, failure.data, cause
    return error


def invalid(field: str, problem: str) -> InvalidArgumentError:
    return InvalidArgumentError(f"{field} {problem}", field=field)


def over_limit(field: str, size: int, limit: int, unit: str = "bytes") -> InvalidArgumentError:
    message = f"{field} has {size} {unit}, over the limit of {limit}"
    return InvalidArgumentError(message, code="LIMIT_EXCEEDED", field=field)
