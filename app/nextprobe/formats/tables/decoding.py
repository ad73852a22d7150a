"""The text of a file that a person saved."""

import codecs
import re

from nextprobe.formats.transport import marked_encoding
from nextprobe.problems import InvalidInput, quoted

_ADVICE = "save the file as UTF-8, or name its encoding, such as encoding=cp1251"
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}
_CONTROL = re.compile(r"[\x00-\x06\x0e-\x19]")
_UTF8_SEQUENCE = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x82][\x80-\xbf]")
_FENCE = re.compile(r"```\w*+(?=[\r\n])")
_NON_ASCII = re.compile(r"[^\x00-\x7f]")
# What other code pages look like in Windows-1252: runs of accents, or a sign inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f](?:[^\x00-\x7f]{3}"
    r"|(?<=[a-z][\u201a\u0192\u201e\u2020\u2021\u02c6\u2030\u0160\u2039\u0152\u017d\u02dc\u203a"
    r"\u0178\xa1-\xa8\xaa\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf])[a-z])"
)


def decode_file(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed."""
    notes = []
    if known := marked_encoding(data) or encoding:
        text = _decode(data, known)
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError as error:
            text = _decode_western(data, error)
            notes.append(
                f"The file is not UTF-8 and was read as Windows-1252, which gives "
                f"{_example(text, _NON_ASCII)}. If that is wrong, set encoding."
            )
    if _CONTROL.search(text, 0, 512) and len(_CONTROL.findall(text, 0, 512)) > 4:
        raise InvalidInput("the file is not text; save it as CSV or as a workbook")
    # DOS programs end a file with Ctrl-Z.
    return _unfenced(text.lstrip("\ufeff").removesuffix("\x1a")), notes


def _unfenced(text: str) -> str:
    """Text pasted from a wiki or a chat, without its Markdown fence. Lines keep their numbers."""
    fence = _FENCE.match(text)
    return text[fence.end() :].rstrip().removesuffix("```") if fence else text


def _decode(data: bytes, encoding: str) -> str:
    try:
        if codecs.lookup(encoding).name in _NOT_FOR_FILES:
            raise LookupError(encoding)
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(data, error, f"is not {encoding}") from None
    except (LookupError, ValueError):
        raise InvalidInput(f"encoding: {quoted(encoding)} is not a known encoding") from None


def _decode_western(data: bytes, error: UnicodeDecodeError) -> str:
    if _UTF8_SEQUENCE.search(data):
        raise _undecodable(data, error, "is not UTF-8, although other parts of the file are")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError as western_error:
        raise _undecodable(data, western_error, "is neither UTF-8 nor Windows-1252") from None
    if _NOT_WESTERN.search(text):
        raise InvalidInput(
            f"the file's encoding is not UTF-8, and Windows-1252 gives "
            f"{_example(text, _NOT_WESTERN)}; {_ADVICE}"
        )
    return text


def _undecodable(data: bytes, error: UnicodeDecodeError, cause: str) -> InvalidInput:
    line = data.count(b"\n", 0, error.start) + 1
    byte = data[error.start : error.start + 1].hex()
    return InvalidInput(f"line {line}: the byte 0x{byte} {cause}; {_ADVICE}")


def _example(text: str, pattern: re.Pattern[str]) -> str:
    position = match.start() if (match := pattern.search(text)) else 0
    line_start = text.rfind("\n", 0, position) + 1
    excerpt = text[max(line_start, position - 12) : position + 12].partition("\n")[0].strip()
    line = text.count("\n", 0, position) + 1
    return f"{quoted(excerpt)} on line {line}"
