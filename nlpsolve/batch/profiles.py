"""Performance profiles, after Dolan and Moré."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nlpsolve.batch.expectations import is_met
from nlpsolve.batch.jobs import Record


@dataclass(frozen=True)
class Profiles:
    ratios: dict[str, list[float]]
    """For each method, ascending: its cost over the least cost, on each model that it solved."""
    models: int

    def share(self, method: str, factor: float) -> float:
        """The share of the models that a method solved within this factor of the best method."""
        return sum(ratio <= factor for ratio in self.ratios[method]) / self.models


def performance_profiles(records: Sequence[Record], cost: Callable[[Record], float]) -> Profiles:
    """A method that misses a model's expectation has an infinite cost there."""
    costs: dict[str, dict[str, float]] = defaultdict(dict)
    for record in filter(is_met, records):
        costs[record["file"]][record["method"]] = cost(record)
    ratios: dict[str, list[float]] = {record["method"]: [] for record in records}
    for by_method in costs.values():
        least = min(by_method.values())
        for method, value in by_method.items():
            ratios[method].append(value / least)
    models = len({record["file"] for record in records})
    return Profiles({method: sorted(values) for method, values in ratios.items()}, models)


def evaluation_cost(record: Record) -> float:
    return float(max(1, record["evaluations"]["objective"]))


def time_cost(record: Record) -> float:
    return float(max(1e-6, record["seconds"]["solve"]))
