"""Each branch of the driver, forced by a source and a search that follow a script."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from tests.oracles.studies import make_study, schedule
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.evaluation.source import Allowances, KnownTerms, Method, Sampling, Source
from vlnsf_ray.search.driver import Candidate, DesignSearch, search_and_confirm

TARGET = 1e-6
STUDY = make_study("bec", erasure=0.3, bits=8, max_latency=400, epsilon=TARGET)


def once(n):
    return schedule(n=[n], n_f=[0], gamma_dec=[0.0])


@dataclass
class Samples:
    """Samples without scatter. The upper limit of ε is ``epsilon``·exp(``unseen``)."""

    epsilon: float
    sampling: Sampling
    unseen: float

    @property
    def whole(self):
        lost = np.array([self.epsilon])
        return KnownTerms(ForwardTerms(lost, np.zeros(1), lost))

    def without(self, batch):
        return self.whole

    def allowances(self, log_epsilon):
        return Allowances(self.unseen)

    def errors(self, gamma_dec):
        return None


class Scripted(Source):
    """A design of length n truly has ``epsilons[n]``. ``asked`` lists each (n, level) drawn."""

    equal_rounds = forward = mean_metric = None

    def __init__(self, epsilons, *, is_costly=False, unseen=0.0, size=0, method=None):
        super().__init__(STUDY.channel, 0)
        self._epsilons, self._unseen, self.is_costly, self.asked = epsilons, unseen, is_costly, []
        self._sampling = Sampling(8, size, 0, 0.1, 0.1, method=method)

    def fresh(self, study, design, level):
        self.asked.append((design.schedule[0].n, level))
        return Samples(self._epsilons[design.schedule[0].n], self._sampling, self._unseen)

    @property
    def confirmed(self):
        return [n for n, level in self.asked if level == 0]


class Proposals(DesignSearch):
    """Proposes the lengths of each of ``searches`` in turn, with a promise of 0.9 of the target.

    Tuning turns a length into that of ``slower``, if it has one.
    """

    def __init__(self, *searches, slower=None, is_hopeless=False):
        self._searches, self._slower, self._is_hopeless = list(searches), slower or {}, is_hopeless
        self.targets, self.misses = [], []

    def propose(self, target, miss):
        self.targets.append(target)
        self.misses.append(miss and miss.design.schedule[0].n)
        lengths = self._searches.pop(0) if self._searches else []
        return [
            Candidate(once(n), math.inf if self._is_hopeless else n, 0.9 * target) for n in lengths
        ]

    def tuner(self, design, samples):
        n = self._slower.get(design.schedule[0].n, design.schedule[0].n)
        return lambda goal: Candidate(once(n), n if samples.epsilon <= goal else math.inf, goal)


def test_a_design_that_keeps_its_promise_is_the_only_one_confirmed():
    source, search = Scripted({50: 9e-7}), Proposals([50, 50, 51], [40])
    assert search_and_confirm(STUDY, source, search).time == 50
    assert (source.confirmed, search.targets) == ([50], [TARGET])


@pytest.mark.parametrize(("truth", "lowering"), [(2e-6, 0.5 * math.exp(-0.02)), (1e-2, 0.1)])
def test_a_miss_lowers_the_target_by_what_was_seen_but_at_most_tenfold(truth, lowering):
    source, search = Scripted({50: truth, 60: 5e-7}, is_costly=True), Proposals([50, 55], [60])
    assert search_and_confirm(STUDY, source, search).time == 60
    assert search.targets == pytest.approx([TARGET, 0.9 * TARGET * lowering], rel=1e-9, abs=0)
    assert (search.misses, source.confirmed) == ([None, 50], [50, 60])


def test_with_a_real_code_a_close_runner_up_comes_before_another_search():
    source, search = Scripted({200: 2e-6, 201: 5e-7}, is_costly=True), Proposals([200, 201], [300])
    assert search_and_confirm(STUDY, source, search).time == 201
    assert len(search.targets) == 1


def test_the_last_search_tries_distant_runners_up_and_the_least_miss_is_kept():
    epsilons = {50: 9e-6, 51: 3e-6, 52: 8e-6, 53: 7e-6, 90: 6e-6, 95: 5e-6}
    source = Scripted(epsilons, is_costly=True)
    search = Proposals([50, 90], [51, 90], [52, 90], [53, 90, 95, 99], [400])
    best = search_and_confirm(STUDY, source, search)
    assert (best.is_met, best.design) == (False, once(51))
    assert source.confirmed == [50, 51, 52, 53, 90, 95]


def test_a_search_that_promises_nothing_is_not_repeated():
    source, search = Scripted({50: 1e-3}), Proposals([50, 60], [70], is_hopeless=True)
    assert not search_and_confirm(STUDY, source, search).is_met
    assert (source.confirmed, len(search.targets)) == ([50], 1)


def test_a_search_may_have_nothing_to_add():
    search = Proposals([50])
    assert not search_and_confirm(STUDY, Scripted({50: 1e-3}), search).is_met
    assert len(search.targets) == 2


def test_nothing_is_tried_again_once_the_packet_limit_hides_the_answer():
    source = Scripted({200: 9e-7}, is_costly=True, unseen=math.log(4))
    search = Proposals([200, 201], [300])
    assert not search_and_confirm(STUDY, source, search).is_met
    assert (source.confirmed, len(search.targets)) == ([200], 1)


def test_runners_up_thin_out_until_one_meets_the_target():
    lengths = range(100, 140)
    source = Scripted({n: 2e-6 if n < 112 else 5e-7 for n in lengths})
    assert search_and_confirm(STUDY, source, Proposals(lengths)).time == 116
    assert source.confirmed == [*range(100, 109), 116]


@pytest.mark.parametrize(("again", "time", "searches"), [(52, 52, 2), (70, 60, 2)])
def test_a_design_that_tuning_slowed_is_searched_again_with_a_margin(again, time, searches):
    source = Scripted({50: 9e-7, again: 5e-7})
    search = Proposals([50], [again], [51], slower={50: 60})
    assert search_and_confirm(STUDY, source, search).time == time
    assert search.targets == pytest.approx([TARGET, 0.72 * TARGET][:searches], rel=1e-9, abs=0)


def test_a_real_code_is_not_searched_again_for_being_slower():
    search = Proposals([50], [52], slower={50: 60})
    assert search_and_confirm(STUDY, Scripted({50: 9e-7}, is_costly=True), search).time == 60


def test_after_millions_of_weighted_packets_a_runner_up_is_first_tried_on_fewer():
    source = Scripted({50: 9e-7, 51: 9e-7, 60: 9e-7}, size=2**21, method=Method.WEIGHTED)
    search = Proposals([50, 51], slower={50: 60, 51: 70})
    assert search_and_confirm(STUDY, source, search).time == 60
    assert source.asked == [(50, 0), (60, 4), (51, 4)]


def test_a_time_of_millions_of_channel_uses_is_no_miss():
    class Wide(Proposals):
        def tuner(self, design, samples):
            each = design.schedule[0].model_copy(update={"n": 3_000_000})
            return lambda goal: Candidate(
                design.model_copy(update={"schedule": (each,)}), 3e6, goal
            )

    source = Scripted({50: 9e-7}, is_costly=True)
    assert search_and_confirm(STUDY, source, Wide([50])).time == 3_000_000
