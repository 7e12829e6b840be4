"""The one place where bytes become text, and text becomes a file."""

import codecs
import os
import secrets
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 256 * 2**20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

PathLike = str | os.PathLike[str]


def read_text(path: PathLike) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252, with any line ends."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES >> 20} MiB", str(path))
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:  # every format starts with an ASCII character
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in marked or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not a text file, or is cut short inside a character; save it as UTF-8", str(path))


def require_writable(path: PathLike) -> None:
    """Fail now, rather than after a long solve."""
    if Path(path).is_dir():
        raise InputError("cannot be written: it is a folder", str(path))
    if not _is_stream(path):
        _write_beside(path, "").unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write all of it or nothing: an existing file is replaced only once the new one is complete."""
    try:
        if _is_stream(path):
            Path(path).write_text(text, encoding="utf-8")
            return
        draft = _write_beside(path, text)
        try:
            draft.replace(Path(path).resolve())
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", str(path)) from None


def _is_stream(path: PathLike) -> bool:
    """A device or a pipe has to be written to, not replaced."""
    return Path(path).exists() and not Path(path).is_file()


def _write_beside(path: PathLike, text: str) -> Path:
    draft = Path(path).resolve().with_name(f".mipcallbacks-{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(f"cannot be written: {error.strerror}", str(path)) from None
    return draft
