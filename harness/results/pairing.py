"""Finding the points of two runs that were measured under the same conditions."""

from collections.abc import Iterator
from itertools import product

from harness.results.conditions import (
    EBN0,
    REPEAT,
    SITE,
    Level,
    conditions_of,
    level_of,
    levels_of,
    settings_of,
    short_name,
)
from harness.results.reader import StoredRun

_NEAR_DB = 1.0


def pair_points(first: StoredRun, second: StoredRun) -> Iterator[tuple[int, int]]:
    """Points pair on Eb/N0, on the site, and on every setting that either run sweeps.

    Repeats pair in their order, and a lone point pairs with each of the other run's repeats.
    """
    runs = (first, second)
    levels = [levels_of(map(conditions_of, run.points.values())) for run in runs]
    names = {name for each in levels for name, values in each.items() if len(values) > 1}
    if any(each.get(SITE, [None]) == [None] for each in levels):
        names -= {SITE}
    settings = sorted(names - {EBN0, REPEAT})
    ours, theirs = (
        _by_conditions(run, settings, other.get(EBN0, []))
        for run, other in zip(runs, levels[::-1], strict=True)
    )
    for key, numbers in ours.items():
        others = theirs.get(key, [])
        lone = 1 in (len(numbers), len(others))
        yield from product(numbers, others) if lone else zip(numbers, others, strict=False)


def _by_conditions(
    run: StoredRun, names: list[str], other_levels: list[Level]
) -> dict[tuple[Level, ...], list[int]]:
    fixed = {short_name(key): level_of(value) for key, value in settings_of(run).items()}
    levels_db = [level for level in other_levels if isinstance(level, float)]
    groups: dict[tuple[Level, ...], list[int]] = {}
    for number, point in run.points.items():
        conditions, ebn0_db = fixed | conditions_of(point), point.ebn0_db
        if ebn0_db is None and (measured_db := point.ebn0_measured_db) is not None:
            # No level was set, as in a recording, so the other run's nearest one stands in.
            gap_db, nearest = min(
                ((abs(level - measured_db), level) for level in levels_db), default=(0, None)
            )
            ebn0_db = nearest if gap_db <= _NEAR_DB else None
        groups.setdefault((ebn0_db, *map(conditions.get, names)), []).append(number)
    return groups
