"""The nearest-centre kernel: float32, vectorised over records.

The intrinsics and their callers share a file because numba's cache notices changes by file.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_ballgrow.core.arrays import Floats, Ints, Points
from stream_ballgrow.core.jit import kernel, summing_kernel

LANES = 16
GAP_GROUP, PRODUCT_GROUP = 4, 6
"""Centres at a time: as many running sums as fit AVX2's 16 registers beside the operands."""
MANY_CENTERS = 48
CANCELLED = 3e-5
"""Below this share of a point's squared length, the product form cannot tell centres apart."""


def nearest(points: Points, centers: Points, bias: Points | None = None) -> tuple[Ints, Points]:
    """For each point, argmin and min over j of `|point - centers[j]|^2 + bias[j]`.

    Shapes: points (n, d), centers (k, d) with k >= 1, bias (k,). Ties go to the lower j.
    A point's result does not depend on the other points, so batches can be cut anywhere.
    """
    k, d = centers.shape
    many = k >= MANY_CENTERS
    group = math.lcm(GAP_GROUP, PRODUCT_GROUP) if many else GAP_GROUP
    padded = np.zeros((-(-k // group) * group, d), np.float32)
    padded[:k] = centers
    start = np.full(len(padded), np.inf, np.float32)
    start[:k] = 0 if bias is None else bias
    labels = np.empty(len(points), np.int64)
    squared = np.empty(len(points), np.float32)
    if many:
        lengths = start + np.einsum("ij,ij->i", padded, padded)
        _by_products(points, padded, start, -2 * padded, lengths, labels, squared)
    else:
        _by_gaps(points, padded, start, labels, squared)
    return labels, squared


def _emit_scan(products: bool, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """LLVM for one transposed block against all centres, in portable vector types.

    A sum starts at the centre's bias. Each feature adds `(x - c)^2`, or with `products`, `x * c`.
    """
    size = PRODUCT_GROUP if products else GAP_GROUP
    block, centers, bias, best, label = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    int32 = ir.IntType(32)
    floats, ints = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(int32, LANES)
    k, d = cgutils.unpack_tuple(builder, centers.shape)

    def splat(value: Any, kind: Any) -> Any:
        first = builder.insert_element(kind(ir.Undefined), value, int32(0))
        return builder.shuffle_vector(first, first, ints(None))

    def element(array: Any, index: Any) -> Any:
        return splat(builder.load(builder.gep(array.data, [index])), floats)

    def vectors(array: Any, kind: Any) -> Any:
        return builder.bitcast(array.data, kind.as_pointer())

    least = cgutils.alloca_once_value(builder, floats([float("inf")] * LANES))
    winner = cgutils.alloca_once_value(builder, ints(None))
    sums = [cgutils.alloca_once(builder, floats) for _ in range(size)]
    with cgutils.for_range_slice(builder, k.type(0), k, k.type(size)) as (first, _):
        group = [builder.add(first, k.type(i)) for i in range(size)]
        for j, total in zip(group, sums, strict=True):
            builder.store(element(bias, j), total)
        with cgutils.for_range(builder, d) as feature:
            x = builder.load(builder.gep(vectors(block, floats), [feature.index]), align=4)
            for j, total in zip(group, sums, strict=True):
                c = element(centers, builder.add(builder.mul(j, d), feature.index))
                factors = (x, c) if products else (builder.fsub(x, c),) * 2
                term = builder.fmul(*factors, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for j, total in zip(group, sums, strict=True):
            new, old = builder.load(total), builder.load(least)
            closer = builder.fcmp_ordered("<", new, old)
            builder.store(builder.select(closer, new, old), least)
            index = splat(builder.trunc(j, int32), ints)
            builder.store(builder.select(closer, index, builder.load(winner)), winner)
    builder.store(builder.load(least), vectors(best, floats), align=4)
    builder.store(builder.load(winner), vectors(label, ints), align=4)
    return context.get_dummy_value()


def _scanner(products: bool) -> Callable[..., None]:
    def scan(_: Any, block: Any, centers: Any, bias: Any, best: Any, label: Any) -> Any:
        return types.void(block, centers, bias, best, label), partial(_emit_scan, products)

    return cast(Callable[..., None], intrinsic(scan))


_scan_gaps, _scan_products = _scanner(False), _scanner(True)


@kernel
def _transpose(points: Points, start: int, count: int, block: Points) -> None:
    """The row index is unsigned, so that numba leaves out its check for a negative index."""
    for lane in range(count):
        for f in range(points.shape[1]):
            block[f, lane] = points[np.uint64(start + lane), f]


@kernel
def _by_gaps(points: Points, centers: Points, bias: Points, labels: Ints, squared: Points) -> None:
    block = np.zeros((points.shape[1], LANES), np.float32)
    best, label = np.empty(LANES, np.float32), np.empty(LANES, np.int32)
    for start in range(0, len(points), LANES):
        count = min(LANES, len(points) - start)
        _transpose(points, start, count, block)
        _scan_gaps(block, centers, bias, best, label)
        for lane in range(count):
            labels[start + lane], squared[start + lane] = label[lane], best[lane]


@kernel
def product(points: Points, matrix: Floats) -> Points:
    """`points @ matrix`. BLAS would round a row differently in batches of different sizes."""
    narrow = np.ascontiguousarray(matrix).astype(np.float32)
    out = np.zeros((len(points), narrow.shape[1]), np.float32)
    for i in range(len(points)):
        for f in range(len(narrow)):
            x = points[i, f]
            for j in range(narrow.shape[1]):
                out[i, j] += x * narrow[f, j]
    return out


@kernel
def mean_nearest(points: Points, groups: Points) -> Floats:
    """For each point, the mean over g of `min_j |point - groups[g, j]|`.

    Shapes: points (n, d), groups (g, k, d), where k is a multiple of GAP_GROUP.
    """
    block = np.zeros((points.shape[1], LANES), np.float32)
    best, label = np.empty(LANES, np.float32), np.empty(LANES, np.int32)
    bias, total = np.zeros(groups.shape[1], np.float32), np.zeros(len(points))
    for start in range(0, len(points), LANES):
        count = min(LANES, len(points) - start)
        _transpose(points, start, count, block)
        for g in range(len(groups)):
            _scan_gaps(block, groups[g], bias, best, label)
            for lane in range(count):
                total[start + lane] += np.sqrt(best[lane])
    return total / len(groups)


@summing_kernel
def _by_products(
    points: Points,
    centers: Points,
    bias: Points,
    doubled: Points,
    lengths: Points,
    labels: Ints,
    squared: Points,
) -> None:
    """Ranks by `|c|^2 - 2 x.c`, which is half the work, and then measures the winner directly."""
    block = np.zeros((points.shape[1], LANES), np.float32)
    best, label = np.empty(LANES, np.float32), np.empty(LANES, np.int32)
    for start in range(0, len(points), LANES):
        count, rescanned = min(LANES, len(points) - start), False
        _transpose(points, start, count, block)
        _scan_products(block, doubled, lengths, best, label)
        for lane in range(count):
            labels[start + lane] = label[lane]
        for lane in range(count):
            i, j = np.uint64(start + lane), np.uint64(labels[start + lane])
            total = length = np.float32(0)
            for f in range(points.shape[1]):
                total += (points[i, f] - centers[j, f]) ** 2
                length += points[i, f] * points[i, f]
            squared[start + lane] = total + bias[j]
            if not (total == 0 or total > CANCELLED * length):
                if not rescanned:
                    _scan_gaps(block, centers, bias, best, label)
                    rescanned = True
                labels[start + lane], squared[start + lane] = label[lane], best[lane]
