"""The nearest-centre kernels, vectorised over records."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, cast, get_args

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel, summing_kernel

LANES = 16
GAP_GROUP, PRODUCT_GROUP, SCALED_GROUP = 4, 6, 2
"""Centres at a time: as many running sums as fit AVX2's 16 registers beside the operands."""
BOTH_GROUPS = 12
MANY_CENTERS = 48
CANCELLED = 3e-5
"""Below this share of a point's squared length, the product form cannot tell centres apart."""
TILE = 4
"""Rows and features that are transposed at a time, within 128 bits of float32."""


def nearest(points: Points, centers: Points) -> tuple[Ints, Points]:
    """For each point, argmin and min over j of `|point - centers[j]|^2`.

    Shapes: points (n, d), centers (k, d) with k >= 1. Ties go to the lower j.
    A point's result does not depend on the other points, so batches can be cut anywhere.
    """
    search = _by_products if len(centers) >= MANY_CENTERS else _by_gaps
    return search(np.ascontiguousarray(points), centers)


def mean_nearest(points: Points, groups: Floats | Points, matrix: Floats | None = None) -> Floats:
    """For each point, the mean over g of `min_j |point @ matrix - groups[g, j]|`, in float32.

    Shapes: points (n, d), groups (g, k, d), where k is a multiple of GAP_GROUP, matrix (d, d).
    BLAS would round a row of the product differently in batches of different sizes.
    """
    turn = _NO_MATRIX if matrix is None else np.ascontiguousarray(matrix)
    return _mean_nearest(np.ascontiguousarray(points), groups.astype(np.float32), turn)


def nearest_scaled(values: Floats, centers: Floats, spreads: Floats) -> tuple[Ints, Floats]:
    """For each row, argmin and min over j of `|(row - centers[j]) / spreads[j]|^2`, in float64.

    One row of `spreads` serves all centres. The minimum is infinite if a value is NaN, or if
    every sum overflows.
    """
    return _by_scaled_gaps(np.ascontiguousarray(values), centers, spreads)


_NO_MATRIX = np.zeros((0, 0))
Term = Literal["gaps", "products", "scaled"]
_GROUPS = {"gaps": GAP_GROUP, "products": PRODUCT_GROUP, "scaled": SCALED_GROUP}


def _emit_scan(term: Term, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """LLVM for one transposed block against all centres, in portable vector types.

    A sum starts at the centre's bias. Each feature adds `(x - c)^2` for "gaps", `x * c` for
    "products", or `((x - c) * s)^2` for "scaled", where `centers` holds pairs of c and s.
    `out` gets the least sum of each lane, or every sum if it has two dimensions. `bias` and
    `label` may be None.
    """
    size, every = _GROUPS[term], signature.args[3].ndim == 2
    arrays: list[Any] = [
        None if kind == types.none else context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    ]
    block, centers, bias, out, label = arrays
    int32, number = ir.IntType(32), context.get_value_type(signature.args[0].dtype)
    floats, ints = ir.VectorType(number, LANES), ir.VectorType(int32, LANES)
    k, d, *_ = cgutils.unpack_tuple(builder, centers.shape)

    def splat(value: Any, kind: Any) -> Any:
        first = builder.insert_element(kind(ir.Undefined), value, int32(0))
        return builder.shuffle_vector(first, first, ints(None))

    def element(array: Any, index: Any) -> Any:
        return splat(builder.load(builder.gep(array.data, [index])), floats)

    def vector(array: Any, index: Any, kind: Any = floats) -> Any:
        return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [index])

    def factors(x: Any, at: Any) -> tuple[Any, Any]:
        if term == "products":
            return x, element(centers, at)
        if term == "gaps":
            return (gap := builder.fsub(x, element(centers, at))), gap
        at = builder.add(at, at)
        gap = builder.fsub(x, element(centers, at))
        return (gap := builder.fmul(gap, element(centers, builder.add(at, k.type(1))))), gap

    least = cgutils.alloca_once_value(builder, floats([float("inf")] * LANES))
    winner = cgutils.alloca_once_value(builder, ints(None))
    sums = [cgutils.alloca_once(builder, floats) for _ in range(size)]
    with cgutils.for_range_slice(builder, k.type(0), k, k.type(size)) as (first, _):
        group = [builder.add(first, k.type(i)) for i in range(size)]
        for j, total in zip(group, sums, strict=True):
            builder.store(floats(None) if bias is None else element(bias, j), total)
        with cgutils.for_range(builder, d) as feature:
            x = builder.load(vector(block, feature.index), align=4)
            for j, total in zip(group, sums, strict=True):
                at = builder.add(builder.mul(j, d), feature.index)
                part = builder.fmul(*factors(x, at), flags=["contract"])
                builder.store(builder.fadd(builder.load(total), part, flags=["contract"]), total)
        for j, total in zip(group, sums, strict=True):
            new, old = builder.load(total), builder.load(least)
            if every:
                builder.store(new, vector(out, j), align=4)
            closer = builder.fcmp_ordered("<", new, old)
            builder.store(builder.select(closer, new, old), least)
            index = splat(builder.trunc(j, int32), ints)
            builder.store(builder.select(closer, index, builder.load(winner)), winner)
    if not every:
        builder.store(builder.load(least), vector(out, k.type(0)), align=4)
    if label is not None:
        builder.store(builder.load(winner), vector(label, k.type(0), ints), align=4)
    return context.get_dummy_value()


def _scanner(term: Term) -> Callable[..., None]:
    def scan(_: Any, block: Any, centers: Any, bias: Any, out: Any, label: Any) -> Any:
        return types.void(block, centers, bias, out, label), partial(_emit_scan, term)

    return cast(Callable[..., None], intrinsic(scan))


_scan_gaps, _scan_products, _scan_scaled = map(_scanner, get_args(Term))


def _emit_transpose(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """LLVM that copies LANES rows from `start` on into the columns of `block`.

    Past the end, the last row repeats. Features go TILE at a time, and the last tile overlaps the
    one before. Fewer than TILE features go one by one.
    """
    rows, block = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2)
    )
    (n, d), start = cgutils.unpack_tuple(builder, rows.shape), arguments[1]
    number, whole = context.get_value_type(signature.args[0].dtype), n.type

    def least(a: Any, b: Any) -> Any:
        return builder.select(builder.icmp_signed("<", a, b), a, b)

    def vector(data: Any, index: Any, size: int) -> Any:
        return builder.bitcast(builder.gep(data, [index]), ir.VectorType(number, size).as_pointer())

    def shuffle(a: Any, b: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        first, second = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
        return shuffle(first, second, list(range(2 * first.type.count)))

    def zipped(a: Any, b: Any, run: int) -> list[Any]:
        """Within each tile, runs of a and b in turn: those of the low half, then of the high."""
        tile = [side + i + j for i in range(0, 2, run) for side in (0, LANES) for j in range(run)]
        order = [at + i for at in range(0, LANES, TILE) for i in tile]
        return [shuffle(a, b, [half + i for i in order]) for half in (0, 2)]

    last = builder.sub(n, whole(1))
    lanes = [
        builder.gep(rows.data, [builder.mul(least(builder.add(start, whole(lane)), last), d)])
        for lane in range(LANES)
    ]
    with builder.if_else(builder.icmp_signed("<", d, whole(TILE))) as (narrow, wide):
        with narrow, cgutils.for_range(builder, d) as feature:
            column = builder.gep(block.data, [builder.mul(feature.index, whole(LANES))])
            for lane, row in enumerate(lanes):
                value = builder.load(builder.gep(row, [feature.index]))
                builder.store(value, builder.gep(column, [whole(lane)]))
        with wide, cgutils.for_range_slice(builder, whole(0), d, whole(TILE)) as (at, _):
            first = least(at, builder.sub(d, whole(TILE)))
            parts = [builder.load(vector(row, first, TILE), align=4) for row in lanes]
            a, b, c, e = (joined(parts[i::TILE]) for i in range(TILE))
            (low, high), (other_low, other_high) = zipped(a, b, 1), zipped(c, e, 1)
            for f, column in enumerate([*zipped(low, other_low, 2), *zipped(high, other_high, 2)]):
                index = builder.mul(builder.add(first, whole(f)), whole(LANES))
                builder.store(column, vector(block.data, index, LANES), align=4)
    return context.get_dummy_value()


def _type_transpose(_: Any, rows: Any, start: Any, block: Any) -> Any:
    fits = rows.layout == "C" and rows.dtype == block.dtype  # It copies bytes, and converts none.
    return (types.void(rows, types.intp, block), _emit_transpose) if fits else None


_transpose = cast(Callable[..., None], intrinsic(_type_transpose))


@kernel
def _padded(centers: Points) -> tuple[Points, Points]:
    """To whole groups, with a bias that keeps the added centres from being nearest."""
    group = BOTH_GROUPS if len(centers) >= MANY_CENTERS else GAP_GROUP
    size = -(-len(centers) // group) * group
    padded, bias = np.zeros((size, centers.shape[1]), np.float32), np.empty(size, np.float32)
    for j in range(size):
        bias[j] = 0 if j < len(centers) else np.inf
        for f in range(centers.shape[1] if j < len(centers) else 0):
            padded[j, f] = centers[j, f]
    return padded, bias


@kernel
def _by_gaps(points: Points, centers: Points) -> tuple[Ints, Points]:
    centers, bias = _padded(centers)
    labels, squared = np.empty(len(points), np.int64), np.empty(len(points), np.float32)
    block = np.zeros((points.shape[1], LANES), np.float32)
    best, label = np.empty(LANES, np.float32), np.empty(LANES, np.int32)
    for start in range(0, len(points), LANES):
        count = min(LANES, len(points) - start)
        _transpose(points, start, block)
        _scan_gaps(block, centers, bias, best, label)
        for lane in range(count):
            labels[start + lane], squared[start + lane] = label[lane], best[lane]
    return labels, squared


@kernel
def _by_scaled_gaps(values: Floats, centers: Floats, spreads: Floats) -> tuple[Ints, Floats]:
    k, d = centers.shape
    pairs = np.empty((-(-k // SCALED_GROUP) * SCALED_GROUP, d, 2))
    for j in range(len(pairs)):
        center, spread = centers[min(j, k - 1)], spreads[min(j, len(spreads) - 1)]
        for f in range(d):
            pairs[j, f, 0], pairs[j, f, 1] = center[f], 1 / spread[f]
    labels, squared = np.empty(len(values), np.int64), np.empty(len(values))
    block = np.zeros((values.shape[1], LANES))
    best, label = np.empty(LANES), np.empty(LANES, np.int32)
    for start in range(0, len(values), LANES):
        count = min(LANES, len(values) - start)
        _transpose(values, start, block)
        _scan_scaled(block, pairs, None, best, label)
        for lane in range(count):
            labels[start + lane], squared[start + lane] = label[lane], best[lane]
    return labels, squared


@kernel
def _mean_nearest(points: Points, groups: Points, matrix: Floats) -> Floats:
    axes = np.zeros((-(-len(matrix) // PRODUCT_GROUP) * PRODUCT_GROUP, len(matrix)), np.float32)
    for axis in range(len(matrix)):
        for f in range(len(matrix)):
            axes[axis, f] = matrix[f, axis]
    block = np.zeros((points.shape[1], LANES), np.float32)
    turned = np.zeros((len(axes), LANES), np.float32) if len(axes) else block
    best, means = np.empty((len(groups), LANES), np.float32), np.empty(len(points))
    flat = best.reshape(-1)
    for start in range(0, len(points), LANES):
        count = min(LANES, len(points) - start)
        _transpose(points, start, block)
        _scan_products(block, axes, None, turned, None)
        for g in range(len(groups)):
            _scan_gaps(turned, groups[g], None, best[g], None)
        for i in range(len(flat)):
            flat[i] = np.sqrt(flat[i])
        for lane in range(count):
            total = 0.0
            for g in range(len(groups)):
                total += best[g, lane]
            means[start + lane] = total / len(groups)
    return means


@summing_kernel
def _by_products(points: Points, centers: Points) -> tuple[Ints, Points]:
    """Ranks by `|c|^2 - 2 x.c`, which is half the work, and then measures the winner directly."""
    centers, bias = _padded(centers)
    doubled, lengths = np.empty(centers.shape, np.float32), np.empty(len(bias), np.float32)
    for row in range(len(centers)):
        length = bias[row]
        for f in range(centers.shape[1]):
            doubled[row, f] = -2 * centers[row, f]
            length += centers[row, f] * centers[row, f]
        lengths[row] = length
    labels, squared = np.empty(len(points), np.int64), np.empty(len(points), np.float32)
    block = np.zeros((points.shape[1], LANES), np.float32)
    best, label = np.empty(LANES, np.float32), np.empty(LANES, np.int32)
    for start in range(0, len(points), LANES):
        count, rescanned = min(LANES, len(points) - start), False
        _transpose(points, start, block)
        _scan_products(block, doubled, lengths, best, label)
        for lane in range(count):
            labels[start + lane] = label[lane]
        for lane in range(count):
            i, j = np.uint64(start + lane), np.uint64(labels[start + lane])
            total = length = np.float32(0)
            for f in range(points.shape[1]):
                total += (points[i, f] - centers[j, f]) ** 2
                length += points[i, f] * points[i, f]
            squared[start + lane] = total
            if not (total == 0 or total > CANCELLED * length):
                if not rescanned:
                    _scan_gaps(block, centers, bias, best, label)
                    rescanned = True
                labels[start + lane], squared[start + lane] = label[lane], best[lane]
    return labels, squared
