import datetime

from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class CacheMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CACHE_MODE_UNSPECIFIED: _ClassVar[CacheMode]
    CACHE_MODE_ORGANIC: _ClassVar[CacheMode]
    CACHE_MODE_PINNED: _ClassVar[CacheMode]
    CACHE_MODE_BYPASS: _ClassVar[CacheMode]
CACHE_MODE_UNSPECIFIED: CacheMode
CACHE_MODE_ORGANIC: CacheMode
CACHE_MODE_PINNED: CacheMode
CACHE_MODE_BYPASS: CacheMode

class CachePolicy(_message.Message):
    __slots__ = ("enabled", "allowed_modes", "default_mode", "max_bytes_per_process", "max_bytes_per_node", "manifest_ttl", "longest_disconnect", "health_interval", "staging")
    ENABLED_FIELD_NUMBER: _ClassVar[int]
    ALLOWED_MODES_FIELD_NUMBER: _ClassVar[int]
    DEFAULT_MODE_FIELD_NUMBER: _ClassVar[int]
    MAX_BYTES_PER_PROCESS_FIELD_NUMBER: _ClassVar[int]
    MAX_BYTES_PER_NODE_FIELD_NUMBER: _ClassVar[int]
    MANIFEST_TTL_FIELD_NUMBER: _ClassVar[int]
    LONGEST_DISCONNECT_FIELD_NUMBER: _ClassVar[int]
    HEALTH_INTERVAL_FIELD_NUMBER: _ClassVar[int]
    STAGING_FIELD_NUMBER: _ClassVar[int]
    enabled: bool
    allowed_modes: _containers.RepeatedScalarFieldContainer[CacheMode]
    default_mode: CacheMode
    max_bytes_per_process: int
    max_bytes_per_node: int
    manifest_ttl: _duration_pb2.Duration
    longest_disconnect: _duration_pb2.Duration
    health_interval: _duration_pb2.Duration
    staging: bool
    def __init__(self, enabled: bool = ..., allowed_modes: _Optional[_Iterable[_Union[CacheMode, str]]] = ..., default_mode: _Optional[_Union[CacheMode, str]] = ..., max_bytes_per_process: _Optional[int] = ..., max_bytes_per_node: _Optional[int] = ..., manifest_ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., longest_disconnect: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., health_interval: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., staging: bool = ...) -> None: ...

class GetCachePolicyRequest(_message.Message):
    __slots__ = ("namespace", "workload")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    WORKLOAD_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    workload: str
    def __init__(self, namespace: _Optional[str] = ..., workload: _Optional[str] = ...) -> None: ...

class GetCachePolicyResponse(_message.Message):
    __slots__ = ("policy", "namespace", "shred_mark")
    POLICY_FIELD_NUMBER: _ClassVar[int]
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    SHRED_MARK_FIELD_NUMBER: _ClassVar[int]
    policy: CachePolicy
    namespace: str
    shred_mark: str
    def __init__(self, policy: _Optional[_Union[CachePolicy, _Mapping]] = ..., namespace: _Optional[str] = ..., shred_mark: _Optional[str] = ...) -> None: ...
