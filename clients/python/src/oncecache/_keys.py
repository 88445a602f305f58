"""Keys and fingerprints that are the same in every client language."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Context, Decimal
from json.encoder import encode_basestring

from oncecache._errors import InvalidArgumentError

MAX_JSON_DEPTH = 128
MAX_SAFE_INTEGER = 2**53 - 1
# Not the thread's own context, whose precision the application may have lowered.
_DIGITS = Context(prec=17)


def key_of(value: object) -> str:
    """Returns the SHA-256 hex of the value's RFC 8785 canonical JSON.

    Raises:
        InvalidArgumentError: JSON would merge the value with another: NaN, a set, bytes, a dict key that is not a
            string, or a whole number from 2**53 up.
    """
    return _hash(value, exact_integers=True)


def fingerprint_of(items: Iterable[object]) -> str:
    """Returns a hash of the items that ignores their order."""
    if isinstance(items, str | bytes | Mapping):
        raise InvalidArgumentError(f"fingerprint_of takes a list of items, not a {type(items).__name__}")
    return _combine(map(key_of, items))


def fingerprint_of_tools(tools: Sequence[Mapping[str, object]]) -> str:
    """Returns a fingerprint of the `tools` array in an MCP `tools/list` result."""
    if not isinstance(tools, list | tuple):
        raise InvalidArgumentError(f"tools must be the array in a tools/list result: got {type(tools).__name__}")
    hashes = []
    for index, tool in enumerate(tools):
        if not isinstance(tool, Mapping) or not isinstance(tool.get("name"), str):
            raise InvalidArgumentError(f"tools[{index}] must be a dict with a string name")
        members = {name: member for name, member in tool.items() if name != "_meta" and member is not None}
        if members.get("description") == "":
            del members["description"]
        # Schemas often state 64-bit bounds, and their reader has no way to pass those as strings.
        hashes.append(_hash(members, exact_integers=False))
    return _combine(hashes)


def _hash(value: object, *, exact_integers: bool) -> str:
    try:
        return hashlib.sha256(_canonical(value, (), exact_integers).encode()).hexdigest()
    except UnicodeEncodeError:
        raise refusal((), "holds a lone surrogate") from None


def _combine(hashes: Iterable[str]) -> str:
    return hashlib.sha256("|".join(sorted(hashes)).encode()).hexdigest()


def refusal(path: tuple[object, ...], problem: str, code: str | None = None) -> InvalidArgumentError:
    steps = "".join(f"[{step!r}]" for step in path[:8]) + ("..." if len(path) > 8 else "")
    return InvalidArgumentError(f"value{steps} {problem}", code=code, field="value")


def check_container(value: object, path: tuple[object, ...]) -> None:
    """Refuses anything but an array, or an object whose names are strings, within the depth limit."""
    if not isinstance(value, dict | list | tuple):
        raise refusal(path, f"has the type {type(value).__name__}, which JSON cannot hold")
    if len(path) >= MAX_JSON_DEPTH:
        raise refusal(path, f"is nested more than {MAX_JSON_DEPTH} levels deep, or contains itself", "LIMIT_EXCEEDED")
    if isinstance(value, dict):
        for name in value:
            if not isinstance(name, str):
                raise refusal(path, f"has a key of the type {type(name).__name__}; JSON keys are strings")


def check_number(number: float, path: tuple[object, ...]) -> None:
    if isinstance(number, int):
        if abs(number) > MAX_SAFE_INTEGER:
            raise refusal(path, "is an integer beyond 2**53 - 1, which other languages would round; use a string")
    elif not math.isfinite(number):
        raise refusal(path, f"is {number}, which JSON cannot hold")


def _canonical(value: object, path: tuple[object, ...], exact_integers: bool) -> str:
    if isinstance(value, str):
        return encode_basestring(value)
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return _canonical_number(value, path, exact_integers)
    check_container(value, path)
    if isinstance(value, dict):
        members = [
            f"{encode_basestring(name)}:{_canonical(value[name], (*path, name), exact_integers)}"
            for name in sorted(value, key=lambda name: name.encode("utf-16-be"))
        ]
        return "{" + ",".join(members) + "}"
    assert isinstance(value, list | tuple)
    items = [_canonical(item, (*path, index), exact_integers) for index, item in enumerate(value)]
    return "[" + ",".join(items) + "]"


def _canonical_number(number: float, path: tuple[object, ...], exact_integers: bool) -> str:
    """Python finds the same shortest digits as ECMAScript, but changes to an exponent at other sizes."""
    check_number(number if exact_integers else float(number), path)
    number = float(number)
    size = abs(number)
    if size <= MAX_SAFE_INTEGER and number.is_integer():
        return str(int(number))
    if exact_integers and MAX_SAFE_INTEGER < size < 1e21:
        raise refusal(path, "is a whole number beyond 2**53 - 1, which stands for several integers; use a string")
    return format(Decimal(repr(number)).normalize(_DIGITS), "f" if 1e-6 <= size < 1e21 else "e")
