"""The chain that brings a tree of any earlier format up to the current one.

Each step is a module with a rule for every form that changed by more than new fields with
defaults. A rule gets a form whose inner forms
are already migrated, and returns the new one. Rules work on trees, and import no class.
"""

from collections.abc import Callable, Mapping

from stream_ballgrow.wire.container import Tree, WireError
from stream_ballgrow.wire.migrations import from_1, from_2

Rules = Mapping[str, Callable[[Tree], Tree]]

STEPS: tuple[Rules, ...] = (from_1.RULES, from_2.RULES)
VERSION = len(STEPS) + 1
"""The format that this release writes."""


def migrate(tree: Tree, version: int) -> Tree:
    if version < 1:
        raise WireError("it was not written by ballgrow")
    for rules in STEPS[version - 1 :]:
        tree = _apply(rules, tree)
    return tree


def _apply(rules: Rules, node: Tree) -> Tree:
    if isinstance(node, list):
        return [_apply(rules, item) for item in node]
    if not isinstance(node, dict):
        return node
    form = {name: _apply(rules, item) for name, item in node.items()}
    return rules[form["type"]](form) if form["type"] in rules else form
