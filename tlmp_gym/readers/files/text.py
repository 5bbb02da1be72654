"""The one place where a file's bytes become text."""

import codecs
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.measures import TELLING_SPELLINGS

MAX_FILE_BYTES = 250_000_000
ASSUMED_CODE_PAGE = "cp1252"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030"),
    *("cp949", "cp950", "cp850", "mac_roman", "iso8859_2", "koi8_r"),
)
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-Ïà-ïÑ-Öñ-öØ-Üø-üßœ€°\xa0\u2013-\u201e]|[À-ÿ]{3}|\w°\w")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with plain line feeds and without a byte-order mark.

    A file that is not Unicode is read as Windows-1252 if, outside `#` comments, that gives
    ordinary Western European text. Otherwise it is refused unless `encoding` names its code page.
    """
    text, code_page = decode(path, read_bytes(path), encoding)
    if code_page:
        for number, line in enumerate(text.split("\n"), start=1):
            if not is_western(line.partition("#")[0]):
                raise InputError(
                    f"{path}: line {number} is not UTF-8 and its code page cannot be told; "
                    "save the file as UTF-8 (or, for a load file, set demand.encoding)"
                )
    return text


def is_western(text: str) -> bool:
    """Whether text decoded as Windows-1252 is believable; other code pages give odd symbols."""
    return not _NOT_WESTERN.search(text)


def read_bytes(path: Path) -> bytes:
    """The content of a regular file of at most `MAX_FILE_BYTES`."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= MAX_FILE_BYTES:
            return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason})") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: is a directory; name a file in it")
    check_size(path, status.st_size)
    raise InputError(f"{path}: is not a regular file")


def check_size(path: Path, size: int, what: str = "the file") -> None:
    """Refuse `size` bytes if that is over the limit."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: {what} has {size:,} bytes, over the limit of {MAX_FILE_BYTES:,}; "
            "keep only the rows and columns you need"
        )


def decode(
    path: Path, raw: bytes, encoding: str | None = None, expected: Sequence[str] = ()
) -> tuple[str, str | None]:
    """The text of `raw`, and the code page if one had to be assumed.

    `expected` holds words that the user says are in the file, which can give its code page away.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf_16_or_32(raw)
    code_page = None
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f"{path}: unknown encoding {encoding!r}; set demand.encoding to one such as 'cp1252'"
        ) from None
    except ValueError:
        if known:
            mend = "correct demand.encoding" if known == encoding else "save it again as UTF-8"
            raise InputError(f"{path}: is not valid {known!r} text; {mend}") from None
        code_page = _code_page(raw, expected)
        text = raw.decode(code_page, errors="replace")
    # Joined files carry byte-order marks inside, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if _CONTROL_CHARACTER.search(text):
        raise InputError(f"{path}: holds binary data, not text; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), code_page


def _unmarked_utf_16_or_32(raw: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    head = raw[:4096].rstrip(b"\x00")
    # A lane is every fourth byte, from the first, second, third or fourth on.
    lanes = [head[start::4] for start in range(4)]
    zero_lanes = tuple(lane.count(0) > len(lane) / 4 for lane in lanes)
    by_zero_lanes: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return by_zero_lanes.get(zero_lanes)


def _code_page(raw: bytes, expected: Sequence[str]) -> str:
    """Guess the code page of bytes that are not Unicode.

    It is the first in which all the `expected` words appear. Failing that, it is the first in which
    a unit of power appears, and failing that, Windows-1252.
    """
    words = [word.casefold() for word in expected if not word.isascii()]
    if words:
        for page in _CODE_PAGES:
            text = raw[:1_000_000].decode(page, errors="replace").casefold()
            if all(word in text for word in words):
                return page
    # Letter case would let one Cyrillic code page pass for another, so units are matched exactly.
    for page in _CODE_PAGES:
        if TELLING_SPELLINGS.search(raw[:10_000].decode(page, errors="replace")):
            return page
    return ASSUMED_CODE_PAGE
