"""Decoding files, and comparing words as people type them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path

from connector.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff]")
_ACCENT = re.compile("[\u0300-\u036f]")
_PLAIN_LETTERS = str.maketrans(
    {"œ": "oe", "æ": "ae", "ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "\u2019": "'"}
)
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decode(data: bytes, path: Path, encoding: str | None = None, fix: str = "save it as UTF-8") -> str:
    """The text with plain line ends. A byte-order mark overrules `encoding`; a code page is never guessed."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and encoding and b"\0" not in data and _is_utf8(data):
        encoding = None  # Other code pages practically never form valid UTF-8, so this file was saved anew.
    codec = marked or encoding or "utf-8"
    try:
        text = data.decode(codec)
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: the encoding is not {codec.removesuffix('-sig').upper()}, "
            f"and the file does not say which code page it uses: {fix}"
        ) from None
    if text.count("\0") > len(text) / 4:
        raise InputError(f"{path} is not text, or its encoding is UTF-16 without a byte-order mark: {fix}")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_FENCE.sub("", text) if "```" in text else text


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def clean(text: str) -> str:
    """One line, with single spaces, composed accents and no invisible characters."""
    if text.isascii() and text.isprintable():
        return " ".join(text.split())
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def unaccented(text: str) -> str:
    """In small letters."""
    if text.isascii():
        return text.lower()
    bare = _ACCENT.sub("", unicodedata.normalize("NFKD", text).casefold())
    return unicodedata.normalize("NFC", bare).translate(_PLAIN_LETTERS)


def fold_case(text: str) -> str:
    """Equal for texts that differ only in letter case, width or spacing."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Like `fold_case`, and blind to accents too."""
    return "".join(unaccented(text).split())


def fold_word(text: str) -> str:
    """Like `fold`, and blind to punctuation too. For keys and keywords, not for ids: P1.1 is not P11."""
    return "".join(filter(str.isalnum, fold(text))) or fold(text)


def alike(text: str, names: Iterable[str]) -> list[str]:
    """The names that `text` may stand for."""
    return [name for name in names if fold(name) == fold(text)]


def as_declared(text: str, names: Iterable[str]) -> str:
    """The one name that `text` spells with other case, spacing or accents, or else `text` itself."""
    found = alike(text, names)
    if len(found) > 1:
        found = [name for name in found if fold_case(name) == fold_case(text)]
    return found[0] if len(found) == 1 else text


def collisions(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only in case, spacing or accents."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(fold(name), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def told_apart(names: Iterable[str]) -> str:
    return f"{' and '.join(map(quoted, names))} differ only in case, spaces or accents"


def nearest(text: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_word = {fold_word(name): name for name in names}
    found = get_close_matches(fold_word(text), by_word, n=1, cutoff=cutoff)
    return by_word[found[0]] if found else None


def quoted(value: object) -> str:
    text = str(value)
    return f'"{text}"' if len(text) <= 80 else f'"{text[:77]}..."'


def listed(names: Iterable[object], most: int = 12) -> str:
    texts = list(map(str, names))
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more or "(none)"
