"""A run's points, arranged by what varies between them."""

from collections.abc import Collection

from harness.results.conditions import EBN0, REPEAT, Level, conditions_of, label, levels_of
from harness.results.reader import StoredRun


class Sweep:
    def __init__(self, run: StoredRun) -> None:
        self.points = run.points
        self.conditions = {number: conditions_of(point) for number, point in self.points.items()}
        levels = levels_of(self.conditions.values())
        self.varied = {name: values for name, values in levels.items() if len(values) > 1}
        numeric = [
            name
            for name, values in self.varied.items()
            if name != REPEAT and all(type(value) in (int, float) for value in values)
        ]
        finest = max(numeric, key=lambda name: len(self.varied[name]), default=None)
        self.axis = EBN0 if EBN0 in self.varied else finest
        """The condition that curves run along, if any is a swept number."""

    def groups(self, names: Collection[str]) -> dict[str, list[int]]:
        """The points' numbers, under a label for each combination of these conditions."""
        groups: dict[tuple[Level, ...], list[int]] = {}
        for number, conditions in self.conditions.items():
            groups.setdefault(tuple(map(conditions.get, names)), []).append(number)
        return {label(dict(zip(names, key, strict=True))): each for key, each in groups.items()}

    def besides(self, *names: str | None) -> list[str]:
        return [name for name in self.varied if name not in names]

    def label(self, number: int) -> str:
        return label({name: self.conditions[number].get(name) for name in self.varied})
