import datetime

from google.protobuf import duration_pb2 as _duration_pb2
from oncecache.v1 import error_pb2 as _error_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class State(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STATE_UNSPECIFIED: _ClassVar[State]
    STATE_PENDING: _ClassVar[State]
    STATE_DELIVERED: _ClassVar[State]
    STATE_PROTECTED: _ClassVar[State]

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_DELIVERED: _ClassVar[Outcome]
    OUTCOME_FAILED: _ClassVar[Outcome]

class NotStoredReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    NOT_STORED_REASON_UNSPECIFIED: _ClassVar[NotStoredReason]
    NOT_STORED_REASON_FENCED: _ClassVar[NotStoredReason]
    NOT_STORED_REASON_NO_ROOM: _ClassVar[NotStoredReason]
    NOT_STORED_REASON_QUOTA: _ClassVar[NotStoredReason]
    NOT_STORED_REASON_FINGERPRINT: _ClassVar[NotStoredReason]
    NOT_STORED_REASON_EXISTS: _ClassVar[NotStoredReason]

class BypassReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    BYPASS_REASON_UNSPECIFIED: _ClassVar[BypassReason]
    BYPASS_REASON_UNSHAREABLE: _ClassVar[BypassReason]
    BYPASS_REASON_FINGERPRINT: _ClassVar[BypassReason]
    BYPASS_REASON_READ_ONLY: _ClassVar[BypassReason]

class ResetReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    RESET_REASON_UNSPECIFIED: _ClassVar[ResetReason]
    RESET_REASON_TRIMMED: _ClassVar[ResetReason]
    RESET_REASON_EPOCH_CHANGED: _ClassVar[ResetReason]
    RESET_REASON_UNKNOWN_CURSOR: _ClassVar[ResetReason]
STATE_UNSPECIFIED: State
STATE_PENDING: State
STATE_DELIVERED: State
STATE_PROTECTED: State
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_DELIVERED: Outcome
OUTCOME_FAILED: Outcome
NOT_STORED_REASON_UNSPECIFIED: NotStoredReason
NOT_STORED_REASON_FENCED: NotStoredReason
NOT_STORED_REASON_NO_ROOM: NotStoredReason
NOT_STORED_REASON_QUOTA: NotStoredReason
NOT_STORED_REASON_FINGERPRINT: NotStoredReason
NOT_STORED_REASON_EXISTS: NotStoredReason
BYPASS_REASON_UNSPECIFIED: BypassReason
BYPASS_REASON_UNSHAREABLE: BypassReason
BYPASS_REASON_FINGERPRINT: BypassReason
BYPASS_REASON_READ_ONLY: BypassReason
RESET_REASON_UNSPECIFIED: ResetReason
RESET_REASON_TRIMMED: ResetReason
RESET_REASON_EPOCH_CHANGED: ResetReason
RESET_REASON_UNKNOWN_CURSOR: ResetReason

class Hit(_message.Message):
    __slots__ = ("value", "state", "pin", "ttl", "tags", "subject", "fingerprint", "revision", "stale", "compute_ms", "joined")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    COMPUTE_MS_FIELD_NUMBER: _ClassVar[int]
    JOINED_FIELD_NUMBER: _ClassVar[int]
    value: bytes
    state: State
    pin: str
    ttl: _duration_pb2.Duration
    tags: _containers.RepeatedScalarFieldContainer[str]
    subject: str
    fingerprint: str
    revision: int
    stale: bool
    compute_ms: int
    joined: bool
    def __init__(self, value: _Optional[bytes] = ..., state: _Optional[_Union[State, str]] = ..., pin: _Optional[str] = ..., ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., tags: _Optional[_Iterable[str]] = ..., subject: _Optional[str] = ..., fingerprint: _Optional[str] = ..., revision: _Optional[int] = ..., stale: bool = ..., compute_ms: _Optional[int] = ..., joined: bool = ...) -> None: ...

class Lease(_message.Message):
    __slots__ = ("token", "ttl", "fingerprint")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    token: str
    ttl: _duration_pb2.Duration
    fingerprint: str
    def __init__(self, token: _Optional[str] = ..., ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., fingerprint: _Optional[str] = ...) -> None: ...

class Pending(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Bypass(_message.Message):
    __slots__ = ("reason", "fingerprint")
    REASON_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    reason: BypassReason
    fingerprint: str
    def __init__(self, reason: _Optional[_Union[BypassReason, str]] = ..., fingerprint: _Optional[str] = ...) -> None: ...

class AcquireRequest(_message.Message):
    __slots__ = ("namespace", "key", "tags", "subject", "no_wait", "fingerprint", "force", "max_stale")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    NO_WAIT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    FORCE_FIELD_NUMBER: _ClassVar[int]
    MAX_STALE_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    tags: _containers.RepeatedScalarFieldContainer[str]
    subject: str
    no_wait: bool
    fingerprint: str
    force: bool
    max_stale: _duration_pb2.Duration
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., tags: _Optional[_Iterable[str]] = ..., subject: _Optional[str] = ..., no_wait: bool = ..., fingerprint: _Optional[str] = ..., force: bool = ..., max_stale: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class AcquireResponse(_message.Message):
    __slots__ = ("hit", "lease", "pending", "bypass")
    HIT_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    PENDING_FIELD_NUMBER: _ClassVar[int]
    BYPASS_FIELD_NUMBER: _ClassVar[int]
    hit: Hit
    lease: Lease
    pending: Pending
    bypass: Bypass
    def __init__(self, hit: _Optional[_Union[Hit, _Mapping]] = ..., lease: _Optional[_Union[Lease, _Mapping]] = ..., pending: _Optional[_Union[Pending, _Mapping]] = ..., bypass: _Optional[_Union[Bypass, _Mapping]] = ...) -> None: ...

class PublishRequest(_message.Message):
    __slots__ = ("namespace", "key", "lease", "value", "ttl", "keep_stale", "tags", "outcome")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    KEEP_STALE_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    lease: str
    value: bytes
    ttl: _duration_pb2.Duration
    keep_stale: _duration_pb2.Duration
    tags: _containers.RepeatedScalarFieldContainer[str]
    outcome: Outcome
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., lease: _Optional[str] = ..., value: _Optional[bytes] = ..., ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., keep_stale: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., tags: _Optional[_Iterable[str]] = ..., outcome: _Optional[_Union[Outcome, str]] = ...) -> None: ...

class PublishResponse(_message.Message):
    __slots__ = ("stored", "pin", "reason", "revision")
    STORED_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    stored: bool
    pin: str
    reason: NotStoredReason
    revision: int
    def __init__(self, stored: bool = ..., pin: _Optional[str] = ..., reason: _Optional[_Union[NotStoredReason, str]] = ..., revision: _Optional[int] = ...) -> None: ...

class ReleaseRequest(_message.Message):
    __slots__ = ("namespace", "key", "pin", "outcome")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    pin: str
    outcome: Outcome
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., pin: _Optional[str] = ..., outcome: _Optional[_Union[Outcome, str]] = ...) -> None: ...

class ReleaseResponse(_message.Message):
    __slots__ = ("state",)
    STATE_FIELD_NUMBER: _ClassVar[int]
    state: State
    def __init__(self, state: _Optional[_Union[State, str]] = ...) -> None: ...

class RenewRequest(_message.Message):
    __slots__ = ("namespace", "key", "lease")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    lease: str
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., lease: _Optional[str] = ...) -> None: ...

class RenewResponse(_message.Message):
    __slots__ = ("held", "ttl")
    HELD_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    held: bool
    ttl: _duration_pb2.Duration
    def __init__(self, held: bool = ..., ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class FailRequest(_message.Message):
    __slots__ = ("namespace", "key", "lease", "error", "unshareable", "error_ttl")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    UNSHAREABLE_FIELD_NUMBER: _ClassVar[int]
    ERROR_TTL_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    lease: str
    error: _error_pb2.Failure
    unshareable: bool
    error_ttl: _duration_pb2.Duration
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., lease: _Optional[str] = ..., error: _Optional[_Union[_error_pb2.Failure, _Mapping]] = ..., unshareable: bool = ..., error_ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class FailResponse(_message.Message):
    __slots__ = ("accepted",)
    ACCEPTED_FIELD_NUMBER: _ClassVar[int]
    accepted: bool
    def __init__(self, accepted: bool = ...) -> None: ...

class GetRequest(_message.Message):
    __slots__ = ("namespace", "key", "subject", "fingerprint", "max_stale")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    MAX_STALE_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    subject: str
    fingerprint: str
    max_stale: _duration_pb2.Duration
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., subject: _Optional[str] = ..., fingerprint: _Optional[str] = ..., max_stale: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class GetResponse(_message.Message):
    __slots__ = ("hit", "fingerprint")
    HIT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    hit: Hit
    fingerprint: str
    def __init__(self, hit: _Optional[_Union[Hit, _Mapping]] = ..., fingerprint: _Optional[str] = ...) -> None: ...

class SetRequest(_message.Message):
    __slots__ = ("namespace", "key", "value", "ttl", "tags", "subject", "fingerprint", "keep_stale", "if_absent", "wait_for_mirrors")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    KEEP_STALE_FIELD_NUMBER: _ClassVar[int]
    IF_ABSENT_FIELD_NUMBER: _ClassVar[int]
    WAIT_FOR_MIRRORS_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    value: bytes
    ttl: _duration_pb2.Duration
    tags: _containers.RepeatedScalarFieldContainer[str]
    subject: str
    fingerprint: str
    keep_stale: _duration_pb2.Duration
    if_absent: bool
    wait_for_mirrors: bool
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., value: _Optional[bytes] = ..., ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., tags: _Optional[_Iterable[str]] = ..., subject: _Optional[str] = ..., fingerprint: _Optional[str] = ..., keep_stale: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., if_absent: bool = ..., wait_for_mirrors: bool = ...) -> None: ...

class SetResponse(_message.Message):
    __slots__ = ("stored", "reason", "revision")
    STORED_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    stored: bool
    reason: NotStoredReason
    revision: int
    def __init__(self, stored: bool = ..., reason: _Optional[_Union[NotStoredReason, str]] = ..., revision: _Optional[int] = ...) -> None: ...

class InspectRequest(_message.Message):
    __slots__ = ("namespace", "key")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ...) -> None: ...

class EntryInfo(_message.Message):
    __slots__ = ("key", "state", "size_bytes", "tags", "subject", "fingerprint", "ttl", "protection", "age", "pins", "computing", "waiters")
    KEY_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    PROTECTION_FIELD_NUMBER: _ClassVar[int]
    AGE_FIELD_NUMBER: _ClassVar[int]
    PINS_FIELD_NUMBER: _ClassVar[int]
    COMPUTING_FIELD_NUMBER: _ClassVar[int]
    WAITERS_FIELD_NUMBER: _ClassVar[int]
    key: str
    state: State
    size_bytes: int
    tags: _containers.RepeatedScalarFieldContainer[str]
    subject: str
    fingerprint: str
    ttl: _duration_pb2.Duration
    protection: _duration_pb2.Duration
    age: _duration_pb2.Duration
    pins: int
    computing: bool
    waiters: int
    def __init__(self, key: _Optional[str] = ..., state: _Optional[_Union[State, str]] = ..., size_bytes: _Optional[int] = ..., tags: _Optional[_Iterable[str]] = ..., subject: _Optional[str] = ..., fingerprint: _Optional[str] = ..., ttl: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., protection: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., age: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., pins: _Optional[int] = ..., computing: bool = ..., waiters: _Optional[int] = ...) -> None: ...

class InspectResponse(_message.Message):
    __slots__ = ("entry",)
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    entry: EntryInfo
    def __init__(self, entry: _Optional[_Union[EntryInfo, _Mapping]] = ...) -> None: ...

class InvalidateRequest(_message.Message):
    __slots__ = ("namespace", "key", "prefix", "tag", "subject", "all", "wait_for_mirrors")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    TAG_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    ALL_FIELD_NUMBER: _ClassVar[int]
    WAIT_FOR_MIRRORS_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    key: str
    prefix: str
    tag: str
    subject: str
    all: bool
    wait_for_mirrors: bool
    def __init__(self, namespace: _Optional[str] = ..., key: _Optional[str] = ..., prefix: _Optional[str] = ..., tag: _Optional[str] = ..., subject: _Optional[str] = ..., all: bool = ..., wait_for_mirrors: bool = ...) -> None: ...

class InvalidateResponse(_message.Message):
    __slots__ = ("cursor", "removed", "revision")
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    cursor: str
    removed: int
    revision: int
    def __init__(self, cursor: _Optional[str] = ..., removed: _Optional[int] = ..., revision: _Optional[int] = ...) -> None: ...

class SetFingerprintRequest(_message.Message):
    __slots__ = ("namespace", "subject", "fingerprint", "wait_for_mirrors", "clear")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    WAIT_FOR_MIRRORS_FIELD_NUMBER: _ClassVar[int]
    CLEAR_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    subject: str
    fingerprint: str
    wait_for_mirrors: bool
    clear: bool
    def __init__(self, namespace: _Optional[str] = ..., subject: _Optional[str] = ..., fingerprint: _Optional[str] = ..., wait_for_mirrors: bool = ..., clear: bool = ...) -> None: ...

class SetFingerprintResponse(_message.Message):
    __slots__ = ("changed", "removed", "cursor", "revision")
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    changed: bool
    removed: int
    cursor: str
    revision: int
    def __init__(self, changed: bool = ..., removed: _Optional[int] = ..., cursor: _Optional[str] = ..., revision: _Optional[int] = ...) -> None: ...

class GetFingerprintRequest(_message.Message):
    __slots__ = ("namespace", "subject")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    subject: str
    def __init__(self, namespace: _Optional[str] = ..., subject: _Optional[str] = ...) -> None: ...

class GetFingerprintResponse(_message.Message):
    __slots__ = ("fingerprint",)
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    fingerprint: str
    def __init__(self, fingerprint: _Optional[str] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("namespace", "cursor")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    cursor: str
    def __init__(self, namespace: _Optional[str] = ..., cursor: _Optional[str] = ...) -> None: ...

class Invalidation(_message.Message):
    __slots__ = ("key", "prefix", "tag", "subject", "all", "overwritten", "shred_mark")
    KEY_FIELD_NUMBER: _ClassVar[int]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    TAG_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    ALL_FIELD_NUMBER: _ClassVar[int]
    OVERWRITTEN_FIELD_NUMBER: _ClassVar[int]
    SHRED_MARK_FIELD_NUMBER: _ClassVar[int]
    key: str
    prefix: str
    tag: str
    subject: str
    all: bool
    overwritten: bool
    shred_mark: str
    def __init__(self, key: _Optional[str] = ..., prefix: _Optional[str] = ..., tag: _Optional[str] = ..., subject: _Optional[str] = ..., all: bool = ..., overwritten: bool = ..., shred_mark: _Optional[str] = ...) -> None: ...

class FingerprintChange(_message.Message):
    __slots__ = ("subject", "fingerprint")
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    subject: str
    fingerprint: str
    def __init__(self, subject: _Optional[str] = ..., fingerprint: _Optional[str] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Reset(_message.Message):
    __slots__ = ("reason", "shred_mark")
    REASON_FIELD_NUMBER: _ClassVar[int]
    SHRED_MARK_FIELD_NUMBER: _ClassVar[int]
    reason: ResetReason
    shred_mark: str
    def __init__(self, reason: _Optional[_Union[ResetReason, str]] = ..., shred_mark: _Optional[str] = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ("cursor", "revision", "invalidation", "fingerprint", "progress", "reset")
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    INVALIDATION_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    RESET_FIELD_NUMBER: _ClassVar[int]
    cursor: str
    revision: int
    invalidation: Invalidation
    fingerprint: FingerprintChange
    progress: Progress
    reset: Reset
    def __init__(self, cursor: _Optional[str] = ..., revision: _Optional[int] = ..., invalidation: _Optional[_Union[Invalidation, _Mapping]] = ..., fingerprint: _Optional[_Union[FingerprintChange, _Mapping]] = ..., progress: _Optional[_Union[Progress, _Mapping]] = ..., reset: _Optional[_Union[Reset, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("namespace", "watch", "cursor", "mirror_id")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    WATCH_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    MIRROR_ID_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    watch: bool
    cursor: str
    mirror_id: str
    def __init__(self, namespace: _Optional[str] = ..., watch: bool = ..., cursor: _Optional[str] = ..., mirror_id: _Optional[str] = ...) -> None: ...

class Limits(_message.Message):
    __slots__ = ("max_key_bytes", "max_tags", "max_tag_bytes", "max_value_bytes")
    MAX_KEY_BYTES_FIELD_NUMBER: _ClassVar[int]
    MAX_TAGS_FIELD_NUMBER: _ClassVar[int]
    MAX_TAG_BYTES_FIELD_NUMBER: _ClassVar[int]
    MAX_VALUE_BYTES_FIELD_NUMBER: _ClassVar[int]
    max_key_bytes: int
    max_tags: int
    max_tag_bytes: int
    max_value_bytes: int
    def __init__(self, max_key_bytes: _Optional[int] = ..., max_tags: _Optional[int] = ..., max_tag_bytes: _Optional[int] = ..., max_value_bytes: _Optional[int] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("namespace", "staleness_bound", "limits", "shred_mark", "version")
    NAMESPACE_FIELD_NUMBER: _ClassVar[int]
    STALENESS_BOUND_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    SHRED_MARK_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    namespace: str
    staleness_bound: _duration_pb2.Duration
    limits: Limits
    shred_mark: str
    version: str
    def __init__(self, namespace: _Optional[str] = ..., staleness_bound: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ..., limits: _Optional[_Union[Limits, _Mapping]] = ..., shred_mark: _Optional[str] = ..., version: _Optional[str] = ...) -> None: ...

class Operation(_message.Message):
    __slots__ = ("id", "value_size", "acquire", "publish", "release", "renew", "fail", "get", "set", "inspect", "invalidate", "set_fingerprint", "get_fingerprint")
    ID_FIELD_NUMBER: _ClassVar[int]
    VALUE_SIZE_FIELD_NUMBER: _ClassVar[int]
    ACQUIRE_FIELD_NUMBER: _ClassVar[int]
    PUBLISH_FIELD_NUMBER: _ClassVar[int]
    RELEASE_FIELD_NUMBER: _ClassVar[int]
    RENEW_FIELD_NUMBER: _ClassVar[int]
    FAIL_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    INSPECT_FIELD_NUMBER: _ClassVar[int]
    INVALIDATE_FIELD_NUMBER: _ClassVar[int]
    SET_FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    GET_FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    id: int
    value_size: int
    acquire: AcquireRequest
    publish: PublishRequest
    release: ReleaseRequest
    renew: RenewRequest
    fail: FailRequest
    get: GetRequest
    set: SetRequest
    inspect: InspectRequest
    invalidate: InvalidateRequest
    set_fingerprint: SetFingerprintRequest
    get_fingerprint: GetFingerprintRequest
    def __init__(self, id: _Optional[int] = ..., value_size: _Optional[int] = ..., acquire: _Optional[_Union[AcquireRequest, _Mapping]] = ..., publish: _Optional[_Union[PublishRequest, _Mapping]] = ..., release: _Optional[_Union[ReleaseRequest, _Mapping]] = ..., renew: _Optional[_Union[RenewRequest, _Mapping]] = ..., fail: _Optional[_Union[FailRequest, _Mapping]] = ..., get: _Optional[_Union[GetRequest, _Mapping]] = ..., set: _Optional[_Union[SetRequest, _Mapping]] = ..., inspect: _Optional[_Union[InspectRequest, _Mapping]] = ..., invalidate: _Optional[_Union[InvalidateRequest, _Mapping]] = ..., set_fingerprint: _Optional[_Union[SetFingerprintRequest, _Mapping]] = ..., get_fingerprint: _Optional[_Union[GetFingerprintRequest, _Mapping]] = ...) -> None: ...

class OperationError(_message.Message):
    __slots__ = ("code", "message", "detail")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    DETAIL_FIELD_NUMBER: _ClassVar[int]
    code: int
    message: str
    detail: _error_pb2.ErrorDetail
    def __init__(self, code: _Optional[int] = ..., message: _Optional[str] = ..., detail: _Optional[_Union[_error_pb2.ErrorDetail, _Mapping]] = ...) -> None: ...

class Answer(_message.Message):
    __slots__ = ("id", "value_size", "acquire", "publish", "release", "renew", "fail", "get", "set", "inspect", "invalidate", "set_fingerprint", "get_fingerprint", "error")
    ID_FIELD_NUMBER: _ClassVar[int]
    VALUE_SIZE_FIELD_NUMBER: _ClassVar[int]
    ACQUIRE_FIELD_NUMBER: _ClassVar[int]
    PUBLISH_FIELD_NUMBER: _ClassVar[int]
    RELEASE_FIELD_NUMBER: _ClassVar[int]
    RENEW_FIELD_NUMBER: _ClassVar[int]
    FAIL_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    INSPECT_FIELD_NUMBER: _ClassVar[int]
    INVALIDATE_FIELD_NUMBER: _ClassVar[int]
    SET_FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    GET_FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    id: int
    value_size: int
    acquire: AcquireResponse
    publish: PublishResponse
    release: ReleaseResponse
    renew: RenewResponse
    fail: FailResponse
    get: GetResponse
    set: SetResponse
    inspect: InspectResponse
    invalidate: InvalidateResponse
    set_fingerprint: SetFingerprintResponse
    get_fingerprint: GetFingerprintResponse
    error: OperationError
    def __init__(self, id: _Optional[int] = ..., value_size: _Optional[int] = ..., acquire: _Optional[_Union[AcquireResponse, _Mapping]] = ..., publish: _Optional[_Union[PublishResponse, _Mapping]] = ..., release: _Optional[_Union[ReleaseResponse, _Mapping]] = ..., renew: _Optional[_Union[RenewResponse, _Mapping]] = ..., fail: _Optional[_Union[FailResponse, _Mapping]] = ..., get: _Optional[_Union[GetResponse, _Mapping]] = ..., set: _Optional[_Union[SetResponse, _Mapping]] = ..., inspect: _Optional[_Union[InspectResponse, _Mapping]] = ..., invalidate: _Optional[_Union[InvalidateResponse, _Mapping]] = ..., set_fingerprint: _Optional[_Union[SetFingerprintResponse, _Mapping]] = ..., get_fingerprint: _Optional[_Union[GetFingerprintResponse, _Mapping]] = ..., error: _Optional[_Union[OperationError, _Mapping]] = ...) -> None: ...

class Chunk(_message.Message):
    __slots__ = ("id", "data")
    ID_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    id: int
    data: bytes
    def __init__(self, id: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...

class MirrorReport(_message.Message):
    __slots__ = ("keys", "hits", "saved_ms")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    SAVED_MS_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    hits: int
    saved_ms: float
    def __init__(self, keys: _Optional[_Iterable[str]] = ..., hits: _Optional[int] = ..., saved_ms: _Optional[float] = ...) -> None: ...

class ExchangeRequest(_message.Message):
    __slots__ = ("hello", "operations", "chunks", "chunk_credit", "cancels", "acknowledge", "report", "heartbeat", "goodbye")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    OPERATIONS_FIELD_NUMBER: _ClassVar[int]
    CHUNKS_FIELD_NUMBER: _ClassVar[int]
    CHUNK_CREDIT_FIELD_NUMBER: _ClassVar[int]
    CANCELS_FIELD_NUMBER: _ClassVar[int]
    ACKNOWLEDGE_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    GOODBYE_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    operations: _containers.RepeatedCompositeFieldContainer[Operation]
    chunks: _containers.RepeatedCompositeFieldContainer[Chunk]
    chunk_credit: int
    cancels: _containers.RepeatedScalarFieldContainer[int]
    acknowledge: str
    report: MirrorReport
    heartbeat: int
    goodbye: bool
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., operations: _Optional[_Iterable[_Union[Operation, _Mapping]]] = ..., chunks: _Optional[_Iterable[_Union[Chunk, _Mapping]]] = ..., chunk_credit: _Optional[int] = ..., cancels: _Optional[_Iterable[int]] = ..., acknowledge: _Optional[str] = ..., report: _Optional[_Union[MirrorReport, _Mapping]] = ..., heartbeat: _Optional[int] = ..., goodbye: bool = ...) -> None: ...

class HeartbeatAnswer(_message.Message):
    __slots__ = ("id", "revision")
    ID_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    id: int
    revision: int
    def __init__(self, id: _Optional[int] = ..., revision: _Optional[int] = ...) -> None: ...

class ExchangeResponse(_message.Message):
    __slots__ = ("welcome", "events", "answers", "chunks", "chunk_credit", "fenced_leases", "heartbeat", "acknowledge_now")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    ANSWERS_FIELD_NUMBER: _ClassVar[int]
    CHUNKS_FIELD_NUMBER: _ClassVar[int]
    CHUNK_CREDIT_FIELD_NUMBER: _ClassVar[int]
    FENCED_LEASES_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    ACKNOWLEDGE_NOW_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    events: _containers.RepeatedCompositeFieldContainer[WatchResponse]
    answers: _containers.RepeatedCompositeFieldContainer[Answer]
    chunks: _containers.RepeatedCompositeFieldContainer[Chunk]
    chunk_credit: int
    fenced_leases: _containers.RepeatedScalarFieldContainer[str]
    heartbeat: HeartbeatAnswer
    acknowledge_now: bool
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., events: _Optional[_Iterable[_Union[WatchResponse, _Mapping]]] = ..., answers: _Optional[_Iterable[_Union[Answer, _Mapping]]] = ..., chunks: _Optional[_Iterable[_Union[Chunk, _Mapping]]] = ..., chunk_credit: _Optional[int] = ..., fenced_leases: _Optional[_Iterable[str]] = ..., heartbeat: _Optional[_Union[HeartbeatAnswer, _Mapping]] = ..., acknowledge_now: bool = ...) -> None: ...
