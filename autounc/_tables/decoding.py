"""From a path to bytes, and from bytes to text."""

import codecs
import os
import re

from autounc._arguments import FilePath
from autounc._doubts import warn
from autounc._errors import InputError
from autounc._tables.grid import TOO_LARGE

MOST_BYTES = 100_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"\x93NUMPY": "a NumPy array",
    b"{\\rtf": "a rich-text document",
}
_SIGNS = "µ°±²³·×‰§–—‘’“”€\u00a0"
_WORD_OF_OTHER_SCRIPT = re.compile(r"[À-ÖØ-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÖØ-ÿ]{2,}(?![A-Za-zÀ-ÿ])")
# These letters have the same byte in the Western and the Central European code pages.
_PLAINLY_WESTERN = re.compile(rf"[{_SIGNS}]|(?<=[A-Za-z])[äöüßéáíóúçâîôë]+|[ÄÖÜÉäöüé](?=[a-z])")


def read_bytes(path: FilePath, most: int = MOST_BYTES, cure: str = TOO_LARGE) -> bytes:
    """The content of a file that is neither empty nor over the limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Give the path of a file in it.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            # A pipe reports no size, so the read is bounded as well.
            size = os.fstat(file.fileno()).st_size
            data = file.read(size + 1 if size else MOST_BYTES + 1) if size <= most else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the file cannot be read ({cause}). Check the path.") from None
    if size > most or (not size and len(data) > MOST_BYTES):
        limit = (most if size else MOST_BYTES) // 10**6
        raise InputError(f"{path}: the file is larger than {limit} MB, which is the limit. {cure}")
    if not data:
        raise InputError(f"{path}: the file is empty.")
    return data


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """Text with plain line ends. A byte-order mark outranks `encoding`."""
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{place}: the file is {kind}. Save it as CSV or xlsx.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    text = _decode_as(data, known, place) if known else _decode_unmarked(data, place)
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS programs
    _require_text(text, place)
    # A CRLF written through a text stream on Windows becomes CR CR LF.
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n") if "\r" in text else text
    return text


def _require_text(text: str, place: str) -> None:
    # Looking for each character on its own is many times as quick as a regular expression.
    if control := next((chr(x) for x in (*range(9), *range(14, 32)) if chr(x) in text), None):
        row = text.count("\n", 0, text.index(control)) + 1
        raise InputError(
            f"{place}, row {row}: the file holds binary data ({control!r}), so it is damaged "
            "or not a table. Save it as CSV or xlsx, or name its encoding with encoding=."
        )


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and Latin letters in UTF-16 leave every other byte zero."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(data: bytes, encoding: str, place: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{place}, row {row}: the text is not valid {encoding} ({error.reason}). "
            "The file is damaged or cut short, or needs another encoding=."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding={encoding!r} is not known. Examples are 'utf-8', 'cp1252' and 'shift_jis'."
        ) from None


def _decode_unmarked(data: bytes, place: str) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        _require_text(data.decode("latin-1").removesuffix("\x1a"), place)
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:1000])
    if _is_mostly_utf8(sample):
        return _decode_as(data, "utf-8", place)  # to report the row of the stray byte
    western = sample.decode("cp1252", errors="replace")
    if _PLAINLY_WESTERN.sub("", western).isascii():
        return _decode_as(data, "cp1252", place)
    encoding = _likeliest_code_page(sample, western)
    text = _decode_as(data, encoding, place)
    example = next((line for line in text.splitlines() if not line.isascii()), "")
    warn(
        f"{place} is not UTF-8 and does not name its encoding. It was read as {encoding}, which "
        f"gives {example[:60]!r}. Check names and units, and settle it with encoding=."
    )
    return text


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", errors="replace")
    stray = text.count("\ufffd")
    return sum(not letter.isascii() for letter in text) > 3 * stray


def _likeliest_code_page(sample: bytes, western: str) -> str:
    # A few accents are too little for statistics, which then favour exotic code pages.
    if re.fullmatch(rf"[\x00-\x7fÀ-ÿœ{_SIGNS}]*", western) and not _WORD_OF_OTHER_SCRIPT.search(
        western
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp437", "mac_roman"]
    best = from_bytes(sample[:100_000], cp_isolation=[*pages, "cp932", "gb18030", "cp949", "big5"])
    return best[0].encoding if best else "latin-1"
