"""Paths in a source, which have "/" between their parts and are empty for the whole of it."""

import os

from oncecache._errors import invalid, over_limit

SourcePath = str | os.PathLike[str]

_MAX_PATH_BYTES = 4096


def check_path(path: SourcePath) -> str:
    """Returns its one spelling."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str):
        raise invalid("path", f"must be a str: got {type(text).__name__}")
    try:
        size_bytes = len(text.encode())
    except UnicodeEncodeError:
        raise invalid("path", "holds a lone surrogate") from None
    if size_bytes > _MAX_PATH_BYTES:
        raise over_limit("path", size_bytes, _MAX_PATH_BYTES)
    if "\0" in text or ".." in text.split("/"):
        raise invalid("path", f'must contain neither ".." nor a NUL: got {text!r}')
    return normal_path(text)


def normal_path(path: str) -> str:
    return "/".join(part for part in path.split("/") if part not in ("", "."))


def is_within(path: str, folder: str) -> bool:
    return folder in ("", path) or path.startswith(f"{folder}/")
