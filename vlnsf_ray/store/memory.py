"""A store that writes nothing, for results that only go back to the caller."""

import io
from collections.abc import Iterable

import pyarrow as pa

from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.store.ledger import Ledger
from vlnsf_ray.store.parts import Part, from_parquet
from vlnsf_ray.store.schema import TRIALS


class MemoryStore:
    """Has the writing methods of ``Store``. With ``keep_trials=False`` it holds rows only."""

    address = ""
    is_remote = False
    checkpoints = None

    def __init__(self, campaign: Campaign, *, keep_trials: bool = True) -> None:
        self.name = campaign.name
        self.total = len(campaign.studies)
        self.damaged: list[str] = []
        self._order = [study.key for study in campaign.studies]
        self._ledger = Ledger(io.BytesIO(), LAYOUTS[campaign.command])
        self._keep_trials = keep_trials
        self._trials_files: dict[str, bytes] = {}

    @property
    def failed(self) -> int:
        return sum(map(self._ledger.has_failed, self._order))

    def pending(self, campaign: Campaign) -> list[Study]:
        return [study for study in campaign.studies if not self._ledger.is_done(study.key)]

    def add(self, part: Part) -> None:
        if self._keep_trials:
            self._trials_files[part.name] = part.trials_file
        self._ledger.add_part(part)

    def hurry(self) -> None:
        """There is no outage to wait out."""

    def finish(self) -> None:
        """There is no view on disk to rebuild."""

    def results(self) -> pa.Table:
        return self._ledger.layout.view(pa.concat_tables(self._ledger.rows(self._order)), self.name)

    def trials(self, studies: Iterable[str] | None = None) -> pa.Table:
        keys = self._order if studies is None else studies
        tables = self._ledger.trials(keys if self._keep_trials else (), self._read_trials)
        return pa.concat_tables([TRIALS.empty_table(), *tables])

    def _read_trials(self, part: str) -> pa.Table:
        return from_parquet(self._trials_files[part], TRIALS)
