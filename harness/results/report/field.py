"""Where and when a campaign measured, and what the sounder saw there."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from harness.results.records import Point, Visit
from harness.results.report.figures import (
    MOST_VECTOR_MARKS,
    WIDE,
    Plot,
    legend_above,
    plot,
    plot_text,
)
from harness.results.style import COLOURS, GREY, INK, RED

_EARTH_RADIUS_M = 6_371_000
_MOST_NAMED_SITES = 20
_VERDICT_MARKS = {
    None: ("o", GREY, "none"),
    "pass": ("o", COLOURS[0], COLOURS[0]),
    "inconclusive": ("D", COLOURS[4], COLOURS[4]),
    "fail": ("s", RED, RED),
    "fault": ("x", INK, INK),
}
_TRACKS: dict[str, tuple[str, float, Callable[[Point], float | None], str]] = {
    "Relative path gain": (
        "dB",
        1,
        lambda point: point.sounding.path_gain_db if point.sounding else None,
        "The received power less the radios' gains. Only its changes mean anything.",
    ),
    "RMS delay spread": (
        "µs",
        1e6,
        lambda point: point.sounding.rms_delay_spread_s if point.sounding else None,
        "Of the taps above each point's own noise threshold.",
    ),
    "Carrier offset": ("kHz", 1e-3, lambda point: point.cfo_hz, "The mean of each point."),
}


def position_plot(points: list[Point]) -> Plot | None:
    placed = [(p, p.visit) for p in points if p.visit and p.visit.position]
    return plot("Positions", partial(_positions, placed), WIDE) if placed else None


def track_plots(points: list[Point]) -> list[Plot]:
    """The sounder's figures against time."""
    timed = [
        (point, datetime.fromisoformat(point.visit.time_utc))
        for point in points
        if point.status == "measured" and point.visit and point.visit.time_utc
    ]
    if len(timed) < 2:
        return []
    start = min(time for _, time in timed)
    seconds = np.array([(time - start).total_seconds() for _, time in timed])
    unit, length_s = next(u for u in (("h", 3600), ("min", 60), ("s", 1)) if _fits(seconds, u[1]))

    def draw(title: str, axes: Axes) -> str:
        symbol, factor, read, caption = _TRACKS[title]
        values = factor * np.array([read(point) for point, _ in timed], float)
        many = len(timed) > MOST_VECTOR_MARKS
        axes.plot(seconds / length_s, values, ".", color=COLOURS[0], rasterized=many)
        axes.set(xlabel=f"Time from {start:%H:%M:%S} UTC ({unit})", ylabel=f"{title} ({symbol})")
        return caption

    return [plot(title, partial(draw, title)) for title in _TRACKS]


def _fits(seconds: np.ndarray, length_s: int) -> bool:
    return length_s == 1 or seconds.max() > 3 * length_s


def _positions(placed: list[tuple[Point, Visit]], axes: Axes) -> str:
    positions = [visit.position for _, visit in placed if visit.position]
    degrees = np.array([(each.longitude_deg, each.latitude_deg) for each in positions])
    longitude, latitude = degrees[0]
    offsets = (degrees - degrees[0] + 180) % 360 - 180  # across the date line too
    metres = _EARTH_RADIUS_M * np.radians(offsets) * [np.cos(np.radians(latitude)), 1]
    unit, places = ("km", metres / 1000) if np.abs(metres).max() > 3000 else ("m", metres)
    keys = {}
    verdicts = np.array([point.verdict for point, _ in placed])
    for verdict, (marker, edge, face) in _VERDICT_MARKS.items():  # the worst ends on top
        if len(spots := np.unique(places[verdicts == verdict], axis=0)):
            many = len(spots) > MOST_VECTOR_MARKS
            look = {"markeredgecolor": edge, "markerfacecolor": face, "ms": 3 if many else 7}
            (line,) = axes.plot(*spots.T, marker, rasterized=many)
            line.update(look)
            keys[verdict or "not run"] = line
    sites = {visit.site: place for (_, visit), place in zip(placed, places, strict=True)}
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    for site, place in sites.items() if len(sites) <= _MOST_NAMED_SITES else ():
        side = "right" if place[0] > middle[0] else "left"
        axes.annotate(plot_text(site or ""), place, (0, 7), textcoords="offset points", ha=side)
    reach = max(0.7 * np.ptp(places, axis=0).max(), 10 if unit == "m" else 0)
    axes.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})", aspect="equal")
    axes.set_xlim(middle[0] - 1.4 * reach, middle[0] + 1.4 * reach)
    axes.set_ylim(middle[1] - reach, middle[1] + reach)
    legend_above(axes, keys)
    return f"From latitude {latitude:.5f}°, longitude {longitude:.5f}°, marked by verdict."
