"""Text with one record a row and a separator between fields: CSV, TSV, Zeek's logs and such."""

from dataclasses import replace

from stream_ballgrow.records.formats.delimited.decoder import DelimitedDecoder
from stream_ballgrow.records.formats.delimited.layout import ONE_COLUMN, SPACES, detect_layout
from stream_ballgrow.records.formats.interface import Input, InputStream
from stream_ballgrow.records.formats.text import decode_line, is_utf8

_SEPARATOR_NAMES = {SPACES: "spaces", "\t": "tabs", ONE_COLUMN: "lines"}


def read(stream: InputStream) -> Input:
    """Takes any text, so it is the last format to be tried."""
    sample = stream.sample
    layout = detect_layout(list(map(decode_line, sample.split(b"\n")[:-1])), stream.options)
    separator = _SEPARATOR_NAMES.get(layout.separator, repr(layout.separator))
    description = f"text separated by {separator}"
    description += ", with decimal commas" * (layout.decimal == ",")
    description += ", taken as Windows-1252 (see --encoding)" * (not is_utf8(sample))
    found = stream.as_lines(
        description,
        lambda schema, skip: DelimitedDecoder(replace(layout, skip=skip), schema),
        layout.skip,
    )
    return replace(found, lines=None) if has_open_quote(sample) else found


def has_open_quote(text: bytes) -> bool:
    return b'"' in text and any(line.count(b'"') % 2 for line in text.split(b"\n"))
