"""gRPC channels, and the errors that come out of them."""

from typing import Any

import grpc
from google.protobuf import any_pb2, empty_pb2, unknown_fields
from google.protobuf.message import DecodeError

from oncecache._errors import CacheError, error_from
from oncecache._settings import Address, Settings, pem_bytes
from oncecache.v1.error_pb2 import ErrorDetail

# A shared subchannel would hand a new channel the dead connection, or the back-off, of the one it replaces.
_OPTIONS = (("grpc.use_local_subchannel_pool", 1), ("grpc.enable_retries", 0))
_STATUS_DETAILS_FIELD = 3


_keeping_grpc_up: list[grpc.Channel] = []
"""A channel that is never used. With the last one closed gRPC shuts down on a thread of its own, holding a lock that a
child which is forked meanwhile would wait for for ever."""


def open_channel(settings: Settings, address: Address) -> grpc.Channel:
    if not _keeping_grpc_up:
        _keeping_grpc_up.append(grpc.insecure_channel(address.target, _OPTIONS))
    if not address.secure:
        return grpc.insecure_channel(address.target, _OPTIONS)
    tls = settings.tls
    ca, key, cert = (None if pem is None else pem_bytes(pem) for pem in (tls.ca, tls.key, tls.cert))
    return grpc.secure_channel(address.target, grpc.ssl_channel_credentials(ca, key, cert), _OPTIONS)


def metadata_of(settings: Settings) -> tuple[tuple[str, str], ...]:
    return (("authorization", f"Bearer {settings.token}"),) if settings.token else ()


def error_of(failure: Any, address: Address) -> CacheError:
    """Takes the RpcError of a call."""
    detail = _detail_in(dict(failure.trailing_metadata() or ()).get("grpc-status-details-bin", b""))
    message = (
        failure.details() if detail.reason else f"cannot use the coordinator at {address.url}: {failure.details()}"
    )
    return error_from(failure.code().value[0], message, detail)


def _detail_in(status: bytes) -> ErrorDetail:
    """Reads a google.rpc.Status by field number, which spares users a dependency on its generated code."""
    detail = ErrorDetail()
    try:
        fields: Any = unknown_fields.UnknownFieldSet(empty_pb2.Empty.FromString(status))
        for field in fields:
            if field.field_number == _STATUS_DETAILS_FIELD and isinstance(field.data, bytes):
                any_pb2.Any.FromString(field.data).Unpack(detail)
    except DecodeError:
        return ErrorDetail()
    return detail
