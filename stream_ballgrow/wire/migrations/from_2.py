"""Format 2 to 3."""

from collections.abc import Callable

from stream_ballgrow.wire.container import Tree


def _without(*names: str) -> Callable[[Tree], Tree]:
    return lambda old: {name: value for name, value in old.items() if name not in names}


RULES: dict[str, Callable[[Tree], Tree]] = {
    # How far back a log of keys is needed now follows from its entries' rows.
    "journal_entry": _without("begins_sweep", "ends_sweep"),
    # Rarity's limit now comes from the memory's own records.
    "memory": _without("rarities"),
    "lesson": _without("rarities"),
}
