"""`--rule`: deviations that are no cause for an alert."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from stream_ballgrow.errors import InputError, suggest


@dataclass(frozen=True)
class Rule:
    """Deviations of `feature` count towards an alert only in `direction` and from `least` up."""

    feature: str
    direction: Literal[-1, 0, 1]
    least: float

    @staticmethod
    def parse(text: str) -> "Rule":
        match = re.fullmatch(r"(.+?)(?::(up|down))?(?::(\d*\.?\d+(?:e[+-]?\d+)?))?", text)
        if not match or not (match[2] or match[3]):
            raise ValueError("expected FEATURE:up, FEATURE:down, FEATURE:LEAST or FEATURE:up:LEAST")
        direction: Literal[-1, 0, 1] = 1 if match[2] == "up" else -1 if match[2] else 0
        return Rule(match[1], direction, float(match[3] or 0))


Rules = list[tuple[int, Rule]]


@lru_cache(maxsize=8)
def resolve_rules(rules: tuple[str, ...], features: tuple[str, ...]) -> Rules:
    """Each rule with its feature's index."""
    index = {name.casefold(): f for f, name in enumerate(features)}
    resolved = []
    for rule in map(Rule.parse, rules):
        if (f := index.get(rule.feature.strip().casefold())) is None:
            hint = suggest(rule.feature, features)
            raise InputError(f"--rule names {rule.feature!r}, which is not a feature. {hint}")
        resolved.append((f, rule))
    return resolved


def rules_for(rules: tuple[str, ...], dropped: set[str]) -> tuple[str, ...]:
    """Those that are left once these features are dropped."""
    gone = {name.casefold() for name in dropped}
    return tuple(x for x in rules if Rule.parse(x).feature.strip().casefold() not in gone)
