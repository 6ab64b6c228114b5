"""Incidents and feedback as they stand, from events and from the coordinator's ledger."""

from collections.abc import Iterable, Iterator

import numpy as np

from stream_ballgrow.errors import InputError
from stream_ballgrow.incidents.describe import summarize
from stream_ballgrow.incidents.feedback import Item, Mute
from stream_ballgrow.incidents.tracking import Ledger
from stream_ballgrow.results.publish import Body, iso_time


def completed(event: Body) -> Body:
    """With the fields that earlier releases did not publish."""
    if "suspects" in event:
        return event
    keys, closed = event.get("keys", []), event["event"] == "closed"
    whole = {"kind": "records", "key": None, "keys": keys, "all_keys": keys, "key_count": len(keys)}
    whole |= {
        "suspects": [],
        "influencers": [],
        "accepted": False,
        "evidence": None,
        "follows": None,
    }
    whole |= {"began": event["first"]["time"], "ended": event["last"]["time"] if closed else None}
    whole |= {"outcome": "ended" if closed else None, **event}
    whole["features"] = [{"value": None, "expected": None, **one} for one in event["features"]]
    return {"summary": summarize(whole)} | whole


def last_events(events: Iterable[Body]) -> dict[str, Body]:
    """By incident, in the order in which they opened."""
    return {event["incident"]: completed(event) for event in events}


def find_incident(incidents: dict[str, Body], name: str) -> Body:
    """`name` may also be an event's id, or the page's link."""
    short = name.rpartition("#")[2].removesuffix("-opened").removesuffix("-closed")
    if found := incidents.get(short) or incidents.get(f"incident-{short}"):
        return found
    raise InputError(f"There is no incident {name!r}. `ballgrow incidents` lists those there are.")


def alerts_of(incident: Body, alerts: Iterable[Body]) -> Iterator[Body]:
    """Alerts do not name their incident. These lie within it, with its keys or features."""
    ways = {(one["feature"], one["direction"]) for one in incident["features"]}
    first, last, keys = _mark(incident["first"]), _mark(incident["last"]), {*incident["all_keys"]}
    for alert in alerts if incident["count"] else ():
        why = alert["why"][0]
        way = why["feature"], "up" if why["value"] > why["expected"] else "down"
        if (alert.get("key") in keys if keys else way in ways) and first <= _mark(alert) <= last:
            yield alert


def milliseconds(time: str | None) -> float | None:
    return None if time is None else int(np.datetime64(time[:-1], "us").astype(np.int64)) / 1000


def describe_feedback(ledger: Ledger) -> list[Body]:
    return [describe_item(item, ledger) for item in ledger.feedback.items]


def describe_item(item: Item, ledger: Ledger) -> Body:
    taken = {(one.name, one.made) for one in ledger.feedback.items}
    body: Body = {"id": item.name, "made": _time(item.made), "reason": item.reason}
    body |= {
        "in_force": (item.name, item.made) in taken,
        "alerts": ledger.excused.get(item.name, 0),
    }
    if not isinstance(item, Mute):
        return body | {"kind": "accept", "summary": item.summary, "until": None}
    summary = (item.feature or "all features") + ("" if item.key is None else f" on {item.key}")
    return body | {"kind": "mute", "summary": summary, "until": _time(item.until)}


def _time(seconds: float) -> str:
    return iso_time(int(seconds) * 10**9)


def _mark(record: Body) -> tuple[float, ...]:
    return milliseconds(record["time"]) or 0, record["partition"], record["offset"], record["row"]
