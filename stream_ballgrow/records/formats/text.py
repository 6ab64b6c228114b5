"""Text as it is saved, turned into chunks of whole UTF-8 lines."""

import codecs
import time
from collections.abc import Iterator

from stream_ballgrow.errors import InputError
from stream_ballgrow.records.formats.streams import Interrupted, peek
from stream_ballgrow.records.limits import MAX_RECORD_BYTES

CHUNK_BYTES = 4 << 20
CHUNK_SECONDS = 0.1
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def plain_text(blocks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Recode what is marked or declared, and make every line end a line feed."""
    head, blocks = peek(blocks, 4)
    if encoding := encoding or _marked_encoding(head):
        blocks = _recode(blocks, encoding)
    head, blocks = peek(blocks, 3)
    mark = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    after_return = False
    for block in blocks:
        if block:
            start = mark or (after_return and block.startswith(b"\n"))
            mark, after_return = 0, block.endswith(b"\r")
            block = block[start:]
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block


def line_chunks(blocks: Iterator[bytes], longest: int = MAX_RECORD_BYTES) -> Iterator[bytes]:
    """Chunks that end in a line feed. Of an endless line, just over the limit is kept."""
    parts: list[bytes | memoryview] = []
    size, tail, due = 0, b"", 0.0
    try:
        for block in blocks:
            if end := block.rfind(b"\n") + 1:
                parts += [tail, memoryview(block)[:end]]
                size, tail = size + len(tail) + end, b""
            if len(tail) <= longest:
                tail += block[end : end + longest + 1]
            if size >= CHUNK_BYTES or not block or time.monotonic() > due:
                yield b"".join(parts)
                parts, size, due = [], 0, time.monotonic() + CHUNK_SECONDS
    except (InputError, Interrupted):
        yield b"".join(parts)  # The whole lines that came before are still good.
        raise
    # Old DOS programs end a file with Ctrl-Z.
    tail = tail.rstrip(b"\x1a")
    yield b"".join([*parts, tail, b"\n" if tail else b""])


def decode_line(line: bytes) -> str:
    """UTF-8, or else Windows-1252. Digits are the same in both, so only names can come out odd."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in head[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def _recode(blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        "".encode(encoding)  # Refuses codecs that are not for text, such as base64.
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        for block in blocks:
            yield decoder.decode(block).encode(errors="replace")
        yield decoder.decode(b"", final=True).encode(errors="replace")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        raise InputError(f"it is not in {encoding} ({error}). Set --encoding.") from None
