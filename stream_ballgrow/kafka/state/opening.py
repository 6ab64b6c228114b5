"""Creates a pipeline on Kafka, or joins one and checks that the options agree with it."""

import json
import logging
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.options import Connection, Creation
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.state.keys import write_start
from stream_ballgrow.kafka.state.pipeline import NotYet, Pipeline
from stream_ballgrow.kafka.state.store import Store
from stream_ballgrow.kafka.state.topics import Topics, count_lanes
from stream_ballgrow.records.choose import NO_KEY
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.roles.checkpoints import Manifest, Revision
from stream_ballgrow.roles.state import Saved
from stream_ballgrow.settings import Columns, Options, Settings
from stream_ballgrow.wire.state import check_key, load_state
from stream_ballgrow.wording import flag, shown_value

OVERRIDES = ("alert_rate", "rule", "window_timeout", "series", "silence", "tick")
"""Settings that a role may be restarted with, as no stored state depends on them."""

log = logging.getLogger("ballgrow")


@dataclass(frozen=True)
class Request:
    """The options that a process was started with. Those left unset follow the stored ones."""

    settings: Settings
    columns: Columns
    source: str | None
    creation: Creation | None = None
    """Given by a process that may create the pipeline."""
    warm_start: Path | None = None
    scores: bool = False
    alone: bool = False
    """It runs every role, so it does not wait for another process to create the pipeline."""


@contextmanager
def joined(connection: Connection) -> Iterator[tuple[Pipeline, Reader]]:
    """An existing pipeline, as it is stored."""
    with closing(Cluster(connection)) as cluster:
        pipeline = open_pipeline(cluster, connection.name, Request(Settings(), Columns(), None))
        with Reader(cluster) as reader:
            yield pipeline, reader


def open_pipeline(cluster: Cluster, name: str, request: Request) -> Pipeline:
    topics = Topics(name)
    exists = bool(cluster.partition_counts([topics["setup"]]))
    with Reader(cluster) as reader:
        store = Store(cluster, topics, reader)
        manifest = store.first("manifest", Manifest) if exists else None
        if manifest is None:
            if request.creation is None:
                raise NotYet(f"There is no pipeline {name!r} yet. A dispatcher creates it.")
            draft, start = _draft(cluster, topics, request, request.creation)
            # The topics come first, so that a process which sees the manifest finds them too.
            topics.ensure(
                cluster, draft.lanes, request.settings.shards, request.creation.replication
            )
            if start:
                write_start(cluster, topics, start.key_changes(request.settings))
            ids = topics.ids(cluster.describe([topics["setup"], draft.source]), draft.source)
            manifest = store.propose("manifest", replace(draft, topic_ids=ids))
        if request.source not in (None, manifest.source):
            raise InputError(_clash(name, "source", request.source, manifest.source))
        manifest = _revised(store, name, manifest, request)
        first = Revision(0, manifest.settings, manifest.columns, None)
        overrides = {
            x: getattr(request.settings, x) for x in _given(request.settings) if x in OVERRIDES
        }
        pipeline = Pipeline(cluster, topics, manifest, (first,), overrides).refreshed(reader)
    _agree(name, request.settings, [one.settings for one in pipeline.revisions])
    _agree(name, request.columns, [one.columns for one in pipeline.revisions])
    if exists and request.creation:
        shape = manifest.lanes, pipeline.settings.shards
        topics.ensure(cluster, *shape, request.creation.replication)
    return pipeline


def _revised(store: Store, name: str, manifest: Manifest, request: Request) -> Manifest:
    """Column options can be replaced until the schema is chosen, as only records can check them."""
    manifest = store.last_before("schema", "revision", Manifest) or manifest
    if not (request.creation and request.source) or store.first("schema", Schema) is not None:
        return manifest
    _agree(name, request.settings, [manifest.settings])
    settings = Settings.build({**json.loads(manifest.settings), "rule": request.settings.rule})
    texts = settings.model_dump_json(), request.columns.model_dump_json()
    if texts != (manifest.settings, manifest.columns):
        manifest = replace(manifest, settings=texts[0], columns=texts[1])
        store.propose("revision", manifest)
    return manifest


def _draft(
    cluster: Cluster, topics: Topics, request: Request, creation: Creation
) -> tuple[Manifest, Saved | None]:
    source, settings = request.source, request.settings
    if source is None:
        raise (InputError if request.alone else NotYet)(
            f"There is no pipeline {topics.name!r} yet. Give --source TOPIC to create it."
        )
    if source in topics.all:
        raise InputError(
            f"--source {source} is one of the pipeline's own topics. Choose another --name."
        )
    if saved := load_state(request.warm_start) if request.warm_start else None:
        settings = saved.settings_for(settings)
        key = request.columns.key or (saved.state.shown.key if saved.state.shown else ())
        check_key(saved.state, key)
        saved = saved.start(settings, key if key != (NO_KEY,) else ())
    if not (found := cluster.describe([source]).get(source)):
        raise NotYet(f"The source topic {source!r} does not exist yet.")
    partitions = [(source, number) for number in range(found.partitions)]
    offsets = {n: at for (_, n), at in cluster.offsets(partitions, creation.start).items()}
    rows: dict[int, int] = {}
    bookmark = saved.bookmark if saved and "start" not in creation.model_fields_set else None
    if bookmark and (bookmark.topic, bookmark.topic_id) == (source, found.id):
        offsets, rows = dict.fromkeys(offsets, 0) | bookmark.offsets, bookmark.rows
        log.info("going on from where the export ends", extra={"offsets": offsets})
    elif bookmark:
        log.warning("the export is of another topic, so this one is read from its start")
    if (size := settings.window_records()) and settings.outliers and not settings.budget(size):
        advice = "Give --outliers as a count, or a larger --window."
        log.warning("a window's outlier budget rounds to 0", extra={"advice": advice})
    manifest = Manifest(
        source,
        settings.model_dump_json(),
        request.columns.model_dump_json(),
        count_lanes(settings, found.partitions),
        offsets,
        saved.state if saved else None,
        secrets.token_hex(8),
        request.scores,
        start_rows=rows,
    )
    return manifest, saved


def _given(options: Options) -> list[str]:
    return sorted(options.model_fields_set)


def _agree(pipeline: str, given: Options, stored_jsons: list[str]) -> None:
    """A value from before a `reconfigure` passes, so that a deployment still starts as it is."""
    stored = [type(given).build(json.loads(text)) for text in stored_jsons]
    for name in (name for name in _given(given) if name not in OVERRIDES):
        value, values = getattr(given, name), [getattr(one, name) for one in stored]
        if value not in values:
            raise InputError(_clash(pipeline, name, value, values[-1]))
        if value != values[-1]:
            facts = {"option": name, "given": value, "stored": values[-1]}
            log.warning("an option was reconfigured, and the stored value holds", extra=facts)


def _clash(pipeline: str, name: str, given: object, stored: object) -> str:
    return (
        f"{flag(name)} is {shown_value(given)}, but pipeline {pipeline!r} has "
        f"{shown_value(stored)}, and its state depends on that. Leave the option out to go on, "
        "use `ballgrow reconfigure`, or choose another --name to start a new pipeline."
    )
