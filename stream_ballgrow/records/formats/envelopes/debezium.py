"""Debezium's change events."""

from typing import Any

from stream_ballgrow.records.rejects import Cause, Unreadable


def record_key(value: dict[str, Any]) -> str | None:
    if "op" not in value or "after" not in value:
        return None
    if value["after"] is None:
        raise Unreadable(Cause.EMPTY, "the change event is a delete, with no record in 'after'")
    return "after"
