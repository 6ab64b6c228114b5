"""Describes a sample of an input as a commented TOML file."""

import json
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

import numpy as np

from stream_ballgrow.cli.terminal import counted, number, printable
from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.cluster import Cluster
from stream_ballgrow.kafka.options import Connection
from stream_ballgrow.kafka.reading import Reader
from stream_ballgrow.records.batch import places_from
from stream_ballgrow.records.choose import IGNORED, choose_schema
from stream_ballgrow.records.extract import extract
from stream_ballgrow.records.limits import SAMPLE_BYTES, SAMPLE_RECORDS
from stream_ballgrow.records.messages import sample_of
from stream_ballgrow.records.numbers import to_text
from stream_ballgrow.records.reader import check_paths, naming
from stream_ballgrow.records.sources import Patience, open_source
from stream_ballgrow.records.table import Table
from stream_ballgrow.settings import Columns, Options, Settings, TextOptions


def sample_file(path: str, text: TextOptions) -> tuple[str, Table]:
    check_paths([path])
    with naming(path):
        source = open_source(path, text, Patience(silence=2.0, longest=10.0))
    return source.description, source.sample


def sample_topic(topic: str, connection: Connection) -> tuple[str, Table]:
    values: list[bytes | None] = []
    with closing(Cluster(connection)) as cluster, Reader(cluster) as reader:
        if not (count := cluster.partition_counts([topic]).get(topic)):
            raise InputError(f"There is no file or topic {topic!r}.")
        partitions, size = [(topic, number) for number in range(count)], 0
        firsts, ends = (cluster.offsets(partitions, which) for which in ("earliest", "latest"))
        messages = (m for at in partitions for m in reader.read(at, firsts[at], ends[at]))
        for message in islice(messages, SAMPLE_RECORDS):
            values.append(message.value)
            if (size := size + len(message.value or b"")) > SAMPLE_BYTES:
                break
    if not values:
        raise InputError(f"Topic {topic} holds no messages.")
    return f"a topic of {counted(count, 'partition')}", sample_of(values)


def describe(
    name: str, description: str, sample: Table, columns: Columns, given: Options
) -> Iterator[str]:
    with naming(name):
        schema = choose_schema(sample, columns)
    parsed = extract(sample, schema, places_from(0, 0, sample.count))
    reasons, values = (
        schema.left_out,
        dict(zip(schema.features, parsed.batch.values.T, strict=True)),
    )
    notes = [
        f"{name} is {description}.",
        f"It would reject {len(parsed.rejects):,} of its first {counted(sample.count, 'record')}.",
    ]
    notes += [f"  {reject.reason}" for reject in parsed.rejects[:3]]
    notes.append("")
    width = min(max(map(len, sample.frame.columns)), 32)
    for column in sample.frame.get_columns():
        if (known := values.get(column.name)) is None:
            role, example = f"left out: {reasons[column.name]}", to_text(column).drop_nulls()[:1]
            about = "".join(f"such as {cell[:40]!r}" for cell in example)
        else:
            holes, known = int(np.isnan(known).sum()), np.sort(known[~np.isnan(known)])
            figures = (
                [number(known[i]) for i in (0, len(known) // 2, -1)] if len(known) else ["none"]
            )
            role, about = (
                "feature",
                f"least, median, most: {' / '.join(figures)}" + f"; {holes} missing" * bool(holes),
            )
        notes.append(f"{column.name:<{width}}  {role:<28}{about}")
    yield from (printable(f"# {line}".replace("\n", "\\n")).rstrip() for line in notes)
    yield ""
    config = {
        **given.model_dump(exclude_defaults=True),
        **columns.model_dump(exclude_defaults=True),
        "features": schema.features,
        "ignore": [name for name, reason in schema.left_out.items() if reason == IGNORED],
        "time": ",".join(schema.time),
        "time_format": schema.time_format,
        **Settings().model_dump(include={"k", "outliers", "window", "horizon"}),
    }
    for key, value in config.items():
        if value:
            # JSON's strings and lists are TOML's too, if all that is not printable is escaped.
            text = json.dumps(value, ensure_ascii=False)
            yield f"{key} = " + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
