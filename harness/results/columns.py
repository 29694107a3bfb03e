"""A run's points or bursts as named columns, a batch of rows at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from harness.results.conditions import EBN0, conditions_of, levels_of, short_name, shown
from harness.results.reader import StoredRun
from harness.results.records import BurstRows

Columns = dict[str, np.ndarray]
"""An unknown number is NaN and unknown text is empty. A column of curves has two axes."""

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


def point_columns(run: StoredRun) -> Columns:
    numbers, points = [], []
    for number, point in run.walk():
        numbers.append(number)
        points.append(point.model_copy(update={"pictures": None}))

    def values(path: str) -> list[Any]:
        steps = path.split(".")
        return [_follow(point, steps) for point in points]

    columns: Columns = {
        "point": np.array(numbers, np.int64),
        "source": _texts([run.result.source] * len(points)),
    }
    if any(point.visit for point in points):
        columns |= {name: _texts(values(f"visit.{name}")) for name in _VISIT_TEXTS}
        columns["repeat"] = np.array(values("visit.repeat"), float)
        columns |= {name: np.array(values(f"visit.position.{name}"), float) for name in _POSITION}
        faults = values("visit.faults")
        columns["faults"] = _texts(" ".join(f.kind for f in each or ()) for each in faults)
        conditions = [conditions_of(point) for point in points]
        swept = {short_name(key) for settings in values("visit.settings") for key in settings or ()}
        for name, levels in levels_of(conditions).items():
            if name in swept and name != EBN0:
                column = [each.get(name) for each in conditions]
                numeric = all(level is None or type(level) in (int, float) for level in levels)
                key = f"setting_{name.replace('.', '_')}"
                columns[key] = _numbers(column) if numeric else _texts(column)
    columns |= {name: _texts(values(name)) for name in _TEXTS}
    columns |= {name: np.array(values(path), float) for name, path in _NUMBERS.items()}
    for name in ("bursts_found", "bits", "bit_errors"):  # a count that was never taken is not zero
        columns[name][columns["status"] == "not run"] = np.nan
    return columns | {name: _ragged(values(f"sounding.{name}")) for name in _CURVES}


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


def _follow(value: Any, steps: Sequence[str]) -> Any:
    for step in steps:
        if value is not None:
            value = value[int(step)] if step.isdigit() else getattr(value, step)
    return value


def _numbers(values: list[Any]) -> np.ndarray:
    """Integers stay integers, because a seed can be too long for a float."""
    return np.array(values, np.int64 if all(type(value) is int for value in values) else float)


def _texts(values: Iterable[Any]) -> np.ndarray:
    return np.array(["" if value is None else shown(value) for value in values], object)


def _ragged(rows: Sequence[Sequence[float | None] | None]) -> np.ndarray:
    whole = np.full((len(rows), max((len(row or ()) for row in rows), default=0)), np.nan)
    for target, row in zip(whole, rows, strict=True):
        target[: len(row or ())] = row or ()
    return whole
