"""``simulate``: a design at each point of a campaign, and what is measured beside its bound."""

from collections.abc import Mapping
from typing import Any

from vlnsf_ray.channels.nr.channel import SharedChannel
from vlnsf_ray.evaluation.campaign import design_row, designs_of
from vlnsf_ray.evaluation.journal import TaskProgress, current_journal
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.work import current_helpers, run_tasks, state_name
from vlnsf_ray.simulator.algorithm import batch_size, run_packets, threads_for
from vlnsf_ray.simulator.clock import Clock, clock_of
from vlnsf_ray.simulator.counts import Counts
from vlnsf_ray.simulator.limits import (
    MAX_PACKETS,
    check_grid,
    check_payload,
    default_packets,
    for_prediction,
)
from vlnsf_ray.simulator.measure import measured_columns
from vlnsf_ray.simulator.slot_clock import slot_clock_of
from vlnsf_ray.spec.command import Simulate
from vlnsf_ray.spec.design import AnyDesign, Design
from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.spec.study import Study
from vlnsf_ray.spec.values import within

# A task is short, so that an interrupt does not wait long and little is lost.
_BATCHES_A_THREAD = 2


def simulate_points(campaign: Campaign, given: Mapping[str, Any]) -> list[Study]:
    """The studies with the design and the ``packets`` that are ``given``, once all accept them."""
    packets = within(given.get("packets"), "packets", 1, MAX_PACKETS)
    pairs = designs_of(campaign, {key: given[key] for key in given if key != "packets"})
    for study, design in pairs:
        check_payload(study)
        check_grid(study, design)
    return [study.changed(command=Simulate(design=each, packets=packets)) for study, each in pairs]


def simulation_row(study: Study, source: Source, asked: Simulate) -> dict[str, Any]:
    """``source`` gives the bound. The packets owe it nothing but the workers that share them."""
    design = asked.design
    bound = design_row(for_prediction(study, asked.packets), source, design)
    packets = asked.packets or default_packets(study, bound[_sent_uses(study)])
    counts = _count(study, source, design, packets)
    return bound | measured_columns(counts, _clock(study, design), bound)


def _clock(study: Study, design: AnyDesign) -> Clock:
    if isinstance(design, Design):
        return clock_of(study.channel, design)
    assert isinstance(study.channel, SharedChannel)
    return slot_clock_of(study.channel, design.schedule)


def _sent_uses(study: Study) -> str:
    """The column that tells the work of a packet. A grant takes only part of its symbols."""
    return "airtime" if study.channel.has_grants else "service_time"


def _count(study: Study, source: Source, design: AnyDesign, packets: int) -> Counts:
    """Send the packets that an interrupted run has not, as tasks that any worker may take."""
    name, size = state_name(source, "simulated"), batch_size(study, design)
    # A worker on Ray has one CPU, and helpers in place of threads.
    threads = 1 if current_helpers() else threads_for(study)
    counts = current_journal().recall(name, Counts)
    if counts is None:
        # Alone, since the first batch may have kernels to compile.
        counts = run_packets(study, design, min(size, packets))
    progress, step = TaskProgress(name, counts.packets, packets), _BATCHES_A_THREAD * threads * size
    starts = range(counts.packets, packets, step)
    calls = ((study, design, start, min(start + step, packets), threads) for start in starts)
    for more, seconds in run_tasks(source, count_some, calls):
        counts += more
        progress.advance(more.packets, seconds, counts)
    return counts


def count_some(
    _: Source, study: Study, design: AnyDesign, start: int, end: int, threads: int
) -> Counts:
    """The packets from ``start`` to ``end``, as a task."""
    return run_packets(study, design, end, start=start, threads=threads)
