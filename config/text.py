"""Bytes to text, for every file that people save: trends, site files and models."""

import codecs

from ..tuning.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """The text in `data`, with no byte-order mark and with every line ending as a newline.

    A byte-order mark settles the encoding. Without one it is `encoding`, or else the first that
    fits of UTF-16, UTF-8 and the Western Windows code page.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(data)
    text = _decode_as(data, name) if name else _utf8_or_legacy(data)
    # Loggers that lose power leave zeros at the end, and DOS tools a Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("The file is not text. Save it as text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_as(data: bytes, name: str) -> str:
    try:
        return data.decode(name)
    except LookupError:
        raise InputError(
            f"{name!r} is not a text encoding. Give --encoding one such as utf-8, cp1251 or gbk."
        ) from None
    except ValueError:
        raise InputError(
            f"The file is damaged or is not {name} text. Save it again in UTF-8."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and Latin letters in UTF-16 leave every other byte zero."""
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8 + 4 * min(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _utf8_or_legacy(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
