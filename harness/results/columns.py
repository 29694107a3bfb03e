"""A run's points or bursts as named columns, a batch of rows at a time."""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from harness.results.conditions import EBN0, REPEAT, SITE, Level, conditions_of, shown
from harness.results.reader import StoredRun
from harness.results.records import BurstRows, Point

Columns = dict[str, np.ndarray]
"""An unknown number is NaN and unknown text is empty. A column of curves has two axes."""

_BATCH_POINTS = 256
# Each column's place in a point's record.
_TEXTS = ("status", "verdict", "mse_kind", "mse_of", "loss_from")
_NUMBERS = {
    **{name: name for name in (EBN0, "ebn0_measured_db", "bursts_sent", "bursts_found", "mse")},
    "mse_low": "mse_interval.0",
    "mse_high": "mse_interval.1",
    **{name: name for name in ("crlb", "bits", "bit_errors", "ber")},
    "ber_low": "ber_interval.0",
    "ber_high": "ber_interval.1",
    "matched_filter_ber": "matched_filter_ber",
    "reference_mse": "reference.mse",
    "reference_ber": "reference.ber",
    "reference_ber_low": "reference.ber_interval.0",
    "reference_ber_high": "reference.ber_interval.1",
    "loss_db": "loss_db",
    "loss_low_db": "loss_interval_db.0",
    "loss_high_db": "loss_interval_db.1",
    **{name: name for name in ("cfo_hz", "clock_ppm", "fit_residual_db")},
    "peak_sidelobe": "correlation.peak_sidelobe",
    **{
        name: f"sounding.{name}"
        for name in ("path_gain_db", "rms_delay_spread_s", "threshold_db", "tap_spacing_s")
    },
}
_VISIT_TEXTS = ("site", "time_utc", "notes", "capture")
_POSITION = ("latitude_deg", "longitude_deg", "altitude_m")
_CURVES = ("delay_profile_db", "frequencies_hz", "frequency_response_db")


def point_columns(run: StoredRun) -> Iterator[Columns]:
    """A first pass finds the swept settings and the longest curves, which fix the columns."""
    types: dict[str, set[type]] = {}
    lengths = dict.fromkeys(_CURVES, 0)
    for _, point in run.walk():
        for name, level in _swept(point).items():
            types.setdefault(name, set()).add(type(level))
        if sounding := point.sounding:
            lengths = {name: max(n, len(getattr(sounding, name))) for name, n in lengths.items()}
    points = run.walk()
    while batch := dict(islice(points, _BATCH_POINTS)):
        yield {
            "point": np.array(list(batch), np.int64),
            "source": _texts([run.result.source] * len(batch)),
            **(_visit_columns(batch.values(), types) if run.is_campaign else {}),
            **_result_columns(batch.values(), lengths),
        }


def _visit_columns(points: Collection[Point], types: dict[str, set[type]]) -> Columns:
    columns = {name: _texts(_values(points, f"visit.{name}")) for name in _VISIT_TEXTS}
    columns["repeat"] = np.array(_values(points, "visit.repeat"), float)
    for name in _POSITION:
        columns[name] = np.array(_values(points, f"visit.position.{name}"), float)
    faults = _values(points, "visit.faults")
    columns["faults"] = _texts(" ".join(fault.kind for fault in each or ()) for each in faults)
    settings = [_swept(point) for point in points]
    for name, seen in types.items():
        levels, key = [each.get(name) for each in settings], f"setting_{name.replace('.', '_')}"
        number_type = np.int64 if seen == {int} else float  # a seed can be too long for a float
        columns[key] = np.array(levels, number_type) if seen <= {int, float} else _texts(levels)
    return columns


def _result_columns(points: Collection[Point], lengths: dict[str, int]) -> Columns:
    columns = {name: _texts(_values(points, name)) for name in _TEXTS}
    columns |= {name: np.array(_values(points, path), float) for name, path in _NUMBERS.items()}
    for name in ("bursts_found", "bits", "bit_errors"):  # a count that was never taken is not zero
        columns[name][columns["status"] == "not run"] = np.nan
    for name, length in lengths.items():
        curves = (curve or [] for curve in _values(points, f"sounding.{name}"))
        columns[name] = np.array([c + [None] * (length - len(c)) for c in curves], float)
    return columns


def burst_columns(run: StoredRun) -> Iterator[Columns]:
    """Where a campaign swept their lengths, taps are padded with NaN and decisions with -1."""
    firsts = {n: rows for n in run.points if (rows := next(run.bursts(n, batch=1), None))}
    taps = max((rows.taps.shape[1] for rows in firsts.values()), default=0)
    bits = max((rows.decisions.shape[1] for rows in firsts.values()), default=0)
    for point in firsts:
        for rows in run.bursts(point):
            yield _burst_batch(point, rows, taps, bits)


def _burst_batch(point: int, rows: BurstRows, taps: int, bits: int) -> Columns:
    def padded(values: np.ndarray, width: int, filler: complex) -> np.ndarray:
        whole = np.full((len(values), width), filler, values.dtype)
        whole[:, : values.shape[1]] = values
        return whole

    return {
        "point": np.full(len(rows.kinds), point, np.int64),
        "number": np.array(rows.numbers, float),
        "kind": np.array(rows.kinds, "U16"),
        "sample": rows.samples,
        "cfo_hz": rows.cfo_hz,
        "bits": rows.bits,
        "bit_errors": rows.bit_errors,
        "taps": padded(rows.taps, taps, complex(np.nan, np.nan)),
        "decisions": padded(rows.decisions.astype(np.int8), bits, -1),
    }


def _values(points: Iterable[Point], path: str) -> list[Any]:
    values: list[Any] = list(points)
    for step in path.split("."):
        follow: Any = itemgetter(int(step)) if step.isdigit() else attrgetter(step)
        values = [None if value is None else follow(value) for value in values]
    return values


def _swept(point: Point) -> dict[str, Level]:
    return {name: v for name, v in conditions_of(point).items() if name not in (EBN0, REPEAT, SITE)}


def _texts(values: Iterable[Any]) -> np.ndarray:
    return np.array(["" if value is None else shown(value) for value in values], object)
