"""Kafka Connect's JSON with schemas enabled."""

from typing import Any


def record_key(value: dict[str, Any]) -> str | None:
    return "payload" if value.keys() == {"schema", "payload"} else None
