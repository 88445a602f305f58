import sys
from dataclasses import dataclass

from google.protobuf import json_format

from oncecache._datasets.options import DatasetSettings, DiskMode
from oncecache._units import to_duration, to_seconds
from oncecache.v1 import policy_pb2
from oncecache.v1.policy_pb2 import CachePolicy

_MODES: dict[int, DiskMode] = {
    policy_pb2.CACHE_MODE_ORGANIC: "organic",
    policy_pb2.CACHE_MODE_PINNED: "pinned",
    policy_pb2.CACHE_MODE_BYPASS: "bypass",
}

# For a client that can reach no policy and has never known one.
_FALLBACK = CachePolicy(
    enabled=True,
    allowed_modes=[policy_pb2.CACHE_MODE_ORGANIC, policy_pb2.CACHE_MODE_BYPASS],
    default_mode=policy_pb2.CACHE_MODE_ORGANIC,
    max_bytes_per_process=10**10,
    manifest_ttl=to_duration(5000),
    longest_disconnect=to_duration(300_000),
    health_interval=to_duration(30_000),
    staging=True,
)


@dataclass(frozen=True)
class Rules:
    """The caller's settings, clamped to a policy."""

    mode: DiskMode
    max_bytes: int
    max_node_bytes: int
    manifest_ttl_seconds: float
    longest_disconnect_seconds: float
    health_interval_seconds: float
    staging: bool


def _mode(wanted: DiskMode | None, policy: CachePolicy) -> DiskMode:
    if not policy.enabled:
        return "bypass"
    if wanted is not None and wanted in map(_MODES.get, policy.allowed_modes):
        return wanted
    # A default that is newer than this client is one it cannot honour.
    return _MODES.get(policy.default_mode, "bypass")


def rules_of(settings: DatasetSettings, policy: CachePolicy | None) -> Rules:
    policy = _FALLBACK if policy is None else policy
    disk, ttl_ms = settings.disk, settings.manifest_ttl_ms
    per_process = policy.max_bytes_per_process if policy.HasField("max_bytes_per_process") else sys.maxsize
    return Rules(
        mode=_mode(disk.mode if disk else None, policy),
        max_bytes=min(disk.max_bytes if disk else 0, per_process),
        max_node_bytes=policy.max_bytes_per_node if policy.HasField("max_bytes_per_node") else sys.maxsize,
        manifest_ttl_seconds=min(to_seconds(policy.manifest_ttl), sys.maxsize if ttl_ms is None else ttl_ms / 1000),
        longest_disconnect_seconds=to_seconds(policy.longest_disconnect) or to_seconds(_FALLBACK.longest_disconnect),
        health_interval_seconds=to_seconds(policy.health_interval) or to_seconds(_FALLBACK.health_interval),
        staging=policy.enabled and policy.staging,
    )


def policy_to_json(policy: CachePolicy | None) -> object:
    return None if policy is None else json_format.MessageToDict(policy)


def policy_from_json(fields: object) -> CachePolicy | None:
    """The policy that a pool's creator wrote down, if it did and that can be read."""
    if not isinstance(fields, dict):
        return None
    try:
        return json_format.ParseDict(fields, CachePolicy(), ignore_unknown_fields=True)
    except json_format.ParseError:
        return None
