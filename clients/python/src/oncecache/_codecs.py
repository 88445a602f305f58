import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

from oncecache._errors import InvalidArgumentError, invalid
from oncecache._frozen import freeze
from oncecache._keys import check_container, check_number

CodecName = Literal["json", "text", "bytes"]

MISSING: Any = object()
"""Stands for no value, because None is one."""


class UnreadableError(InvalidArgumentError):
    """An entry that the codec cannot decode."""


@dataclass(frozen=True)
class Codec:
    name: CodecName
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]


class Payload:
    """A value that the first caller to want it decodes, in its own thread, so the worker is never held up."""

    __slots__ = ("_codec", "_data", "_lock", "decoded", "size_bytes")

    def __init__(self, codec: Codec, data: bytes) -> None:
        self._codec = codec
        self._data = data
        self._lock = threading.Lock()
        self.size_bytes = len(data)
        self.decoded = MISSING

    def decode(self) -> Any:
        with self._lock:
            if self.decoded is MISSING:
                try:
                    self.decoded = self._codec.decode(self._data)
                except (ValueError, RecursionError) as error:
                    problem = f'"{self._codec.name}" cannot read this entry; was it written with another? {error}'
                    raise UnreadableError(f"codec {problem}", field="codec") from None
                self._data = b""
        return self.decoded


def _check_json(value: Any, path: tuple[object, ...]) -> None:
    """Refuses what `json.dumps` would change without saying so."""
    if isinstance(value, int | float):
        check_number(value, path)
    elif value is not None and not isinstance(value, str):
        check_container(value, path)
        for step, member in value.items() if isinstance(value, dict) else enumerate(value):
            if type(member) is not str:
                _check_json(member, (*path, step))


def _encode_json(value: Any) -> bytes:
    _check_json(value, ())
    # A lone surrogate has no UTF-8, and its backslash form is also its JSON escape.
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode(errors="backslashreplace")


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


def _decode_json(data: bytes) -> Any:
    return freeze(json.loads(data.decode(), parse_constant=_refuse_constant))


def _encode_text(value: Any) -> bytes:
    if not isinstance(value, str):
        raise invalid("value", f"must be a str for the text codec: got {type(value).__name__}")
    try:
        return value.encode()
    except UnicodeEncodeError:
        raise invalid("value", "holds a lone surrogate") from None


def _encode_bytes(value: Any) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise invalid("value", f"must be bytes for the bytes codec: got {type(value).__name__}")
    return bytes(value)


CODECS = {
    "json": Codec("json", _encode_json, _decode_json),
    "text": Codec("text", _encode_text, bytes.decode),
    "bytes": Codec("bytes", _encode_bytes, bytes),
}
