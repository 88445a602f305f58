import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Literal

from google.protobuf import duration_pb2

from oncecache._errors import invalid

Duration = str | timedelta | Literal[0]
"""A timedelta, or a number with a unit such as "300ms", "10s", "5m", "2h" or "30d". Only 0 goes without."""

Size = str | Literal[0]
"""A number with a unit, such as "100B", "0.5GB" or "256MiB". Only 0 goes without."""

_MS_PER_UNIT = {"ms": 1, "s": 1000, "m": 60_000, "min": 60_000, "h": 3_600_000, "d": 86_400_000}
_BYTES_PER_UNIT = {
    "b": 1,
    **{f"{prefix}b": 1000**power for power, prefix in enumerate("kmgt", 1)},
    **{f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgt", 1)},
}
_MAX_DURATION_MS = 36_500 * 86_400_000
_AMOUNT = re.compile(r"(-?)(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)", re.IGNORECASE | re.ASCII)


def _parse(name: str, given: object, text: str, units: Mapping[str, int], most: int, like: str) -> int:
    match = _AMOUNT.fullmatch(text.strip())
    if match is None:
        raise invalid(name, f"must be a number with a unit, like {like}: got {given!r}")
    sign, digits, unit = match.groups()
    amount = float(digits)
    if sign:
        raise invalid(name, f"must not be negative: got {given!r}")
    if not unit and amount == 0:
        return 0
    if not unit:
        raise invalid(name, f"needs a unit, like {like}: got {given!r}")
    # "1M" could be a minute or a month.
    factor = None if unit == "M" else units.get(unit.lower())
    if factor is None:
        raise invalid(name, f"has an unknown unit; write it like {like}: got {given!r}")
    if amount * factor > most:
        raise invalid(name, f"is too large: got {given!r}")
    # A positive amount never rounds to 0, which everywhere means something else.
    return max(1, round(amount * factor)) if amount else 0


def parse_duration_ms(name: str, given: Duration | None) -> int:
    if given is None:
        return 0
    text = f"{given.total_seconds():.6f}s" if isinstance(given, timedelta) else str(given)
    return _parse(name, given, text, _MS_PER_UNIT, _MAX_DURATION_MS, '"300ms", "10s", "2h" or a timedelta')


def parse_size_bytes(name: str, given: Size) -> int:
    return _parse(name, given, str(given), _BYTES_PER_UNIT, 2**53 - 1, '"100B", "0.5GB" or "256MiB"')


def to_duration(ms: int) -> duration_pb2.Duration | None:
    return duration_pb2.Duration(seconds=ms // 1000, nanos=ms % 1000 * 1_000_000) if ms else None


def to_seconds(duration: duration_pb2.Duration) -> float:
    return duration.seconds + duration.nanos / 1e9
