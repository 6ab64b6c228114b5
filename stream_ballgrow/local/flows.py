"""The demo's stream: invented network flows."""

import numpy as np
import polars as pl

RECORDS = 300_000
STORY = (
    f"{RECORDS:,} invented network flows of five kinds. Rare uploads and stalls are planted\n"
    "throughout, and a port scan comes a third of the way in. Past halfway, web traffic slows."
)
_FEATURES = ("duration_s", "kb_in", "kb_out", "packets", "rtt_ms", "ports")
_KINDS = {
    "web": (0.42, (2.0, 140, 12, 110, 35, 14)),
    "api": (0.25, (0.4, 9, 6, 18, 12, 8)),
    "dns": (0.15, (0.05, 0.4, 0.2, 3, 55, 6)),
    "video": (0.12, (11, 620, 20, 460, 24, 20)),
    "backup": (0.06, (8, 30, 240, 260, 70, 7)),
}


def generate_flows(seed: int) -> tuple[pl.DataFrame, set[int]]:
    """The flows, and the offsets of the planted anomalies."""
    rng = np.random.default_rng(seed)
    shares, means = (np.array(column) for column in zip(*_KINDS.values(), strict=True))
    kind = rng.choice(len(shares), RECORDS, p=shares)
    values = means[kind] * rng.normal(1, 0.12, (RECORDS, len(_FEATURES)))
    flows = dict(zip(_FEATURES, values.T, strict=True))
    flows["rtt_ms"][(kind == 0) & (np.arange(RECORDS) >= 0.6 * RECORDS)] += 6

    uploads, stalls = rng.choice(RECORDS, (2, 12), replace=False)
    flows["kb_out"][uploads] += rng.uniform(700, 2500, len(uploads))
    flows["rtt_ms"][stalls] += rng.uniform(200, 600, len(stalls))
    scan = RECORDS // 3 + np.sort(rng.choice(1200, 300, replace=False))
    values[scan] = np.array([0.3, 1, 5, 90, 20, 400]) * rng.normal(
        1, 0.1, (len(scan), len(_FEATURES))
    )

    hosts = rng.integers(1, 200, RECORDS)
    hosts[scan] = 213
    start = np.datetime64("2026-01-05T08:00:00", "ms")
    frame = pl.DataFrame({"time": start + np.arange(RECORDS) * 20, "host": hosts, **flows})
    frame = frame.with_columns(
        pl.format("192.0.2.{}", "host").alias("host"),
        pl.col("packets", "ports").round().cast(pl.Int64),
        pl.col("duration_s", "kb_in", "kb_out", "rtt_ms").round(3),
    )
    return frame, {*uploads.tolist(), *stalls.tolist(), *scan.tolist()}
