"""The three roles in one process, for use from Python."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import polars as pl

from stream_ballgrow.errors import InputError
from stream_ballgrow.local.hub import Emitted, Scores
from stream_ballgrow.local.inline import Inline
from stream_ballgrow.measures.measuring import Measuring
from stream_ballgrow.measures.plan import Plan
from stream_ballgrow.records.batch import places_from
from stream_ballgrow.records.choose import choose_schema
from stream_ballgrow.records.extract import Parsed, extract
from stream_ballgrow.records.formats.objects import table_of
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.settings import Columns, Settings
from stream_ballgrow.wire.codec import encode
from stream_ballgrow.wire.state import check_columns, learned_columns, load_state, save_state


@dataclass
class Results:
    """What one call brought about. Each item is the JSON object that `ballgrow run` would write."""

    models: list[dict[str, Any]] = field(default_factory=list)
    outliers: list[dict[str, Any]] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)
    incidents: list[dict[str, Any]] = field(default_factory=list)
    drift: list[dict[str, Any]] = field(default_factory=list)
    rejects: list[dict[str, Any]] = field(default_factory=list)
    scores: pl.DataFrame | None = None
    """With `scores=True`, the rows of scores.csv for the records that this call scored."""
    column_drift: list[dict[str, Any]] = field(default_factory=list)


class StreamDetector:
    """Clusters a stream, and reports its outliers, alerts and drift.

    Takes the command's options by name, with `_` for `-`: `StreamDetector(k=8, window=10_000)`.
    Results do not depend on how the stream is cut into batches, and equal those of `ballgrow run`.
    """

    def __init__(
        self, *, scores: bool = False, warm_start: str | Path | None = None, **options: Any
    ) -> None:
        named = {name: options.pop(name) for name in Columns.model_fields if name in options}
        self._columns = Columns.build(
            {key: value for key, value in named.items() if value is not None}
        )
        self._settings = Settings.build(options)
        self._saved = None if warm_start is None else load_state(Path(warm_start))
        if self._saved:
            self._settings = self._saved.settings_for(self._settings)
        self._scores = scores
        self._schema: Schema | None = None
        self._roles: Inline | None = None
        self._measuring: Measuring | None = None
        self._offset = 0
        self._results = Results()

    @property
    def features(self) -> tuple[str, ...] | None:
        """The features, once the first batch has fixed them."""
        return self._schema.modelled if self._schema else None

    def update(self, batch: Any) -> Results:
        """Take more records: a 2-D array, a data frame, or a list of dicts or of lists.

        Alerts come at once (in the first window, only a series'), and the rest at a window's end.
        """
        table = table_of(batch, self._schema)
        if not table.count:
            return Results()
        if self._schema is None or self._roles is None:
            columns = self._columns
            if (
                table.width
                and isinstance(batch, np.ndarray)
                and not (columns.model_fields_set - {"missing"} or self._settings.measuring)
            ):
                # Whoever builds a matrix has already chosen its columns.
                columns = columns.model_copy(update={"features": tuple(table.frame.columns)})
            learned = learned_columns(self._saved.state if self._saved else None)
            schema = choose_schema(table, columns, self._settings, learned)
            self._schema, self._roles = schema, self._start(schema)
            table = table.under(self._schema)
        arrival = np.full(table.count, time.time_ns()) if self._settings.timed_option else None
        parsed = extract(table, self._schema, places_from(0, self._offset, table.count), arrival)
        self._offset += table.count
        self._roles.feed(parsed)
        for buckets in self._measuring.feed(0, parsed.batch) if self._measuring else ():
            self._roles.feed(Parsed.of(buckets))
        return self._take_results()

    def flush(self) -> Results:
        """End the open window and buckets now. The stream can go on, even in that time window."""
        if self._roles:
            for buckets in self._measuring.flush() if self._measuring else ():
                self._roles.feed(Parsed.of(buckets))
            self._roles.close_window()
        return self._take_results()

    def save(self, path: str | Path) -> None:
        """Write the keys' past and what finished windows have added, for use as `warm_start`."""
        if not (self._roles and self._roles.hub.coordinator.state.model):
            raise InputError("There is no model to save yet. Feed a whole window, or call flush().")
        if (file := Path(path)).exists() and not file.is_file():  # A pipe cannot be replaced.
            file.write_bytes(encode(self._roles.saved()))
        else:
            save_state(file.resolve(), self._roles.saved())

    def _start(self, schema: Schema) -> Inline:
        if self._saved:
            check_columns(self._saved.state, schema)
        settings = self._settings.with_measures(schema.measures, schema.every)
        start = self._saved and self._saved.start(settings, schema.key)
        roles = Inline(settings, schema.modelled, self._collect, start, self._scores)
        self._saved, self._settings = None, settings
        self._measuring = Measuring(Plan(settings, schema)) if schema.measures else None
        return roles

    def _take_results(self) -> Results:
        results, self._results = self._results, Results()
        return results

    def _collect(self, output: Emitted) -> None:
        if isinstance(output, Scores):
            # One batch's scores can come after those of the batches before it, in the same call.
            earlier = [] if self._results.scores is None else [self._results.scores]
            self._results.scores = pl.concat([*earlier, output.frame.drop("alert")])
        else:
            getattr(self._results, output.kind).extend(map(orjson.loads, output.texts))
