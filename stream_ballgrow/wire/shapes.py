"""The words in which forms/ declares what is stored.

A shape turns a value in memory into a tree, and a tree back into a value.
"""

import ast
import math
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.format import descr_to_dtype

from stream_ballgrow.wire.container import Tree


@dataclass(frozen=True)
class Shape:
    write: Callable[[Any], Tree]
    read: Callable[[Tree], Any]
    attribute: str | None = None

    def held_in(self, attribute: str) -> "Shape":
        """For a field that has another name in memory than in storage."""
        return replace(self, attribute=attribute)


def _unchanged(kind: type, dtype: type | None = None) -> Shape:
    def check(value: Any) -> Any:
        if not isinstance(value, kind) or (dtype and getattr(value, "dtype", None) != dtype):
            raise TypeError(f"expected {(dtype or kind).__name__}, found {type(value).__name__}")
        return value

    return Shape(check, check)


INT = Shape(int, _unchanged(int).read)
BOOL = Shape(bool, _unchanged(bool).read)
FLOAT = Shape(lambda value: float(value) if math.isfinite(value) else str(float(value)), float)
"""JSON has no infinity or NaN, so those are stored as the texts "inf", "-inf" and "nan"."""
TEXT = _unchanged(str)
INTS = _unchanged(np.ndarray, np.int64)
FLOATS = _unchanged(np.ndarray, np.float64)
POINTS = _unchanged(np.ndarray, np.float32)
MASK = _unchanged(np.ndarray, np.bool_)
REALS = _unchanged(np.ndarray)
"""Floats of either width."""
FRAME = _unchanged(pl.DataFrame)


def _pack(value: Any) -> Tree:
    """Each column as steps from its least value, in as few bytes as that takes."""
    if not len(value):
        return value
    columns = []
    for column in value.reshape(len(value), -1).T:
        rises = (column - column.min()).view(np.uint64)
        step = int(np.gcd.reduce(rises)) or 1
        steps = rises // np.uint64(step)
        narrow = steps.astype(np.min_scalar_type(steps.max()))
        columns.append([int(column.min()), step, narrow.itemsize, narrow.view(np.uint8)])
    return {"type": "packed", "shape": value.shape, "columns": columns}


def _unpack(tree: Tree) -> Any:
    if isinstance(tree, np.ndarray):
        return tree
    columns = [
        (data.view(f"<u{width}") * np.uint64(step)).astype(np.uint64).view(np.int64) + low
        for low, step, width, data in tree["columns"]
    ]
    return np.column_stack(columns).reshape(tree["shape"])


PACKED_INTS = Shape(_pack, _unpack)


def stored_rows(tree: Tree) -> Any:
    """In the layout that they were written with."""
    return tree["bytes"].view(descr_to_dtype(ast.literal_eval(tree["layout"])))


def rows(kind: np.dtype[np.void]) -> Shape:
    """An array with named fields: its bytes and their layout.

    Rows of an earlier layout are read by name. A field that they lack is 0.
    """
    layout = f"{kind.descr}"

    def write(value: Any) -> Tree:
        data = np.ascontiguousarray(value).view(np.uint8)
        return {"type": "rows", "layout": layout, "bytes": data}

    def read(tree: Tree) -> Any:
        if tree["layout"] == layout:
            return tree["bytes"].view(kind)
        old = stored_rows(tree)
        new = np.zeros(old.shape, kind)
        for name in old.dtype.names:
            new[name] = old[name]
        return new

    return Shape(write, read)


def optional(shape: Shape) -> Shape:
    return Shape(
        lambda value: None if value is None else shape.write(value),
        lambda tree: None if tree is None else shape.read(tree),
    )


def sequence(shape: Shape) -> Shape:
    """A tuple in memory."""
    return Shape(
        lambda items: list(map(shape.write, items)), lambda tree: tuple(map(shape.read, tree))
    )


def by_name(shape: Shape) -> Shape:
    """A dict in memory, from each item's `name`. Its order is kept."""
    return Shape(
        lambda items: list(map(shape.write, items.values())),
        lambda tree: {item.name: item for item in map(shape.read, tree)},
    )


def mapping(key: Shape, value: Shape) -> Shape:
    """A dict in memory. It is stored as a list of pairs, so that keys need not be text."""
    return Shape(
        lambda items: [[key.write(k), value.write(v)] for k, v in items.items()],
        lambda tree: {key.read(k): value.read(v) for k, v in tree},
    )


class Forms:
    """The forms of one format. A form is a named set of fields that stands for a dataclass.

    A stored value may lack a field that has a default in the class, so adding one needs no rule.
    """

    def __init__(self) -> None:
        self.shapes: dict[str, Shape] = {}
        self.names: dict[type, str] = {}

    def declare(self, name: str, kind: type, /, **stored: Shape) -> Shape:
        parts = [(field, shape.attribute or field, shape) for field, shape in stored.items()]
        if odd := {field.name for field in fields(kind)} ^ {attribute for _, attribute, _ in parts}:
            raise TypeError(f"{kind.__name__} and the form {name!r} disagree on {sorted(odd)}")
        bare = {x.name for x in fields(kind) if x.default is x.default_factory is MISSING}
        needed, known = {f for f, a, _ in parts if a in bare}, {"type", *stored}

        def write(value: Any) -> Tree:
            return {"type": name} | {f: shape.write(getattr(value, a)) for f, a, shape in parts}

        def read(tree: Tree) -> Any:
            if tree["type"] != name or not needed <= tree.keys() <= known:
                raise TypeError(f"expected the form {name!r}, found {sorted(tree)}")
            return kind(**{a: shape.read(tree[f]) for f, a, shape in parts if f in tree})

        self.shapes[name], self.names[kind] = Shape(write, read), name
        return self.shapes[name]


FORMS = Forms()
form = FORMS.declare
NAMES, NUMBERS = sequence(TEXT), sequence(INT)
