import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import urlsplit

from oncecache._codecs import CODECS, Codec, CodecName
from oncecache._datasets.options import DatasetSettings
from oncecache._errors import invalid
from oncecache._options import check_name
from oncecache._units import Duration, Size, parse_duration_ms, parse_size_bytes

Offline = Literal["compute", "serve-stale"]


@dataclass(frozen=True)
class Tls:
    """PEM contents for an https URL. `cert` and `key` are for mutual TLS."""

    ca: str | bytes | None = None
    cert: str | bytes | None = None
    key: str | bytes | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("ca", "cert", "key"):
            pem = getattr(self, name)
            if pem is not None and not (isinstance(pem, str | bytes) and b"-----BEGIN " in pem_bytes(pem)):
                raise invalid(f"tls.{name}", "must be the contents of a PEM file, not its path")
        if (self.cert is None) != (self.key is None):
            raise invalid("tls", "needs both cert and key, or neither")


def pem_bytes(pem: str | bytes) -> bytes:
    return pem.encode() if isinstance(pem, str) else pem


@dataclass(frozen=True)
class Address:
    url: str
    target: str
    secure: bool


@dataclass(frozen=True)
class Settings:
    addresses: tuple[Address, ...]
    namespace: str
    token: str = field(repr=False)
    tls: Tls
    codec: Codec
    mirror_max_bytes: int
    serve_stale_offline: bool
    timeout_seconds: float
    datasets: DatasetSettings


def _address(url: object) -> Address:
    # The URL is left out of the message because it may hold a password.
    refusal = invalid("url", "must look like http://HOST:PORT or https://HOST:PORT, with no user, path or query")
    if not isinstance(url, str):
        raise refusal
    try:
        parts = urlsplit(url.strip())
        port = parts.port
    except ValueError:
        raise refusal from None
    if parts.scheme not in ("http", "https") or not parts.hostname or port == 0:
        raise refusal
    if "@" in parts.netloc or parts.path not in ("", "/") or parts.query:
        raise refusal
    secure = parts.scheme == "https"
    host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
    return Address(f"{parts.scheme}://{parts.netloc}", f"dns:///{host}:{port or (443 if secure else 80)}", secure)


def settings_from(
    url: str | Sequence[str] | None,
    namespace: str | None,
    token: str | None,
    tls: Tls | None,
    codec: CodecName,
    mirror: bool,
    mirror_max_bytes: Size,
    offline: Offline,
    timeout: Duration,
    datasets: DatasetSettings,
) -> Settings:
    if url is None:
        url = os.environ.get("ONCECACHE_URL") or "http://127.0.0.1:7777"
    if not isinstance(url, Sequence) or not url:
        raise invalid("url", "must be a URL or a list of them")
    addresses = tuple(map(_address, url.split(",") if isinstance(url, str) else url))
    if tls is not None and not isinstance(tls, Tls):
        raise invalid("tls", f"must be a oncecache.Tls: got {type(tls).__name__}")
    if tls is not None and not all(address.secure for address in addresses):
        raise invalid("tls", "needs an https URL")
    if token is None:
        token = os.environ.get("ONCECACHE_TOKEN", "")
    if not isinstance(token, str) or not re.fullmatch(r"[!-~]*", token):
        raise invalid("token", "must be printable ASCII without spaces or line breaks")
    if namespace is None:
        namespace = os.environ.get("ONCECACHE_NAMESPACE") or None
    if codec not in CODECS:
        raise invalid("codec", f'must be "json", "text" or "bytes": got {codec!r}')
    if not isinstance(mirror, bool):
        raise invalid("mirror", "must be True or False; its size is mirror_max_bytes")
    if offline not in ("compute", "serve-stale"):
        raise invalid("offline", f'must be "compute" or "serve-stale": got {offline!r}')
    timeout_ms = parse_duration_ms("timeout", timeout)
    if timeout_ms == 0:
        raise invalid("timeout", "must be more than 0")
    return Settings(
        addresses=addresses,
        namespace="" if namespace is None else check_name("namespace", namespace),
        token=token,
        tls=tls or Tls(),
        codec=CODECS[codec],
        mirror_max_bytes=parse_size_bytes("mirror_max_bytes", mirror_max_bytes) if mirror else 0,
        serve_stale_offline=offline == "serve-stale",
        timeout_seconds=timeout_ms / 1000,
        datasets=datasets,
    )
