"""A campaign's Prometheus metrics, which Ray exports with the prefix ``ray_``.

The only label is the campaign's name, so the number of series does not grow with its size.
"""

from ray.util.metrics import Counter, Gauge

from vlnsf_ray.engine.messages import Finished, Worklist
from vlnsf_ray.engine.on_ray.fair_shares import slug
from vlnsf_ray.evaluation.journal import Drawn

_COUNTERS = {
    "samples": "Channel symbols drawn.",
    "trials": "Optuna trials finished.",
}
_GAUGES = {
    "studies_done": "Studies with a row in the store, those of earlier runs included.",
    "studies_left": "Studies waiting or running.",
    "studies_failed": "Studies recorded as failed in this run.",
    "retries": "Studies started again in this run because their worker was lost.",
    "workers": "Actors that hold a CPU.",
    "packets_done": "Packets that the running studies have drawn for their present step.",
    "packets_left": "Packets that the running studies still need for their present step.",
    "packets_seconds_left": "The time that those should take, at the recent speed.",
    "best_service_time": "The shortest service time found in this run, in channel uses.",
}


class Metrics:
    def __init__(self, worklist: Worklist) -> None:
        self._tags = {"campaign": slug(worklist.name)}
        keys = tuple(self._tags)
        self._counters = {
            name: Counter(f"vlnsf_{name}", text, keys) for name, text in _COUNTERS.items()
        }
        self._gauges = {name: Gauge(f"vlnsf_{name}", text, keys) for name, text in _GAUGES.items()}
        self._total = worklist.done_before + len(worklist.configurations)
        self._best: float | None = None
        self.failed = 0
        self.retries = 0

    def count(self, finished: Finished) -> None:
        self.failed += finished.failed
        for name, amount in (("samples", finished.samples), ("trials", finished.trials)):
            if amount > 0:
                self._counters[name].inc(amount, self._tags)
        found = finished.best_service_time
        if found is not None and (self._best is None or found < self._best):
            self._best = found

    def publish(self, *, left: int, workers: int, drawn: Drawn | None) -> None:
        drawn = drawn or Drawn(0, 0, 0.0)
        values = {
            "studies_done": self._total - left,
            "studies_left": left,
            "studies_failed": self.failed,
            "retries": self.retries,
            "workers": workers,
            "packets_done": drawn.done,
            "packets_left": drawn.expected - drawn.done,
            "packets_seconds_left": drawn.seconds_left,
            "best_service_time": self._best,
        }
        for name, value in values.items():
            if value is not None:
                self._gauges[name].set(value, self._tags)
