"""Short ways to state a study and a design."""

import pickle

from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.spec.channel import find_channel
from vlnsf_ray.spec.code import read_code
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.study import Requirement, Search, Study


def make_study(kind, *, seed=0, search=None, code=None, **settings):
    """Keys of the requirement and of the channel, mixed. The paper's requirement is the default."""
    asked = {key: settings.pop(key) for key in Requirement.model_fields if key in settings}
    return Study(
        channel=find_channel(kind)(**settings),
        requirement=Requirement(**{"bits": 30, "max_latency": 400, "epsilon": 1e-5} | asked),
        search=Search(**search or {}),
        seed=seed,
        code=code and read_code(code),
    )


def uniform(study, n_tot, n_f, gamma_dec, gamma_f=None, n_p=0, q=1.0, s=1.0):
    each = Round(n=n_tot - n_f, n_f=n_f, n_p=n_p, gamma_dec=gamma_dec, gamma_f=gamma_f)
    return Design.uniform(each, study.equal_rounds_of(n_tot), q=q, s=s)


def schedule(*, q=1.0, s=1.0, **columns):
    """A design from one list for each of a round's parameters."""
    rows = zip(*columns.values(), strict=True)
    return Design(schedule=[dict(zip(columns, row, strict=True)) for row in rows], q=q, s=s)


def design_of(row):
    return Design(schedule=row["schedule"], q=row["q"], s=row["s"])


def best_row(kind, **settings):
    return Worker().optimize(make_study(kind, **settings)).row


class Elsewhere:
    """Helpers that get each task as a pickle, and do the last ones first."""

    def __init__(self, answers_offers=True):
        self.workers, self.tasks, self._answers = [Worker(), Worker()], [], answers_offers

    def spread(self, tasks):
        copies = list(enumerate(pickle.loads(pickle.dumps(list(tasks)))))
        self.tasks += [task for _, task in copies]
        return [self.workers[place % 2].perform(task) for place, task in reversed(copies)][::-1]

    def offer(self, task):
        return lambda: self.workers[0].perform(task) if self._answers else None
