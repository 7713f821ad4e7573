"""The functions of the Python interface. Every result is an Arrow table."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from vlnsf_ray.errors import VlnsfError
from vlnsf_ray.spec.campaign import Campaign, StudyInput, load_campaign
from vlnsf_ray.spec.design_input import Schedule
from vlnsf_ray.spec.own_code import running
from vlnsf_ray.spec.values import plain
from vlnsf_ray.store import MemoryStore, Store
from vlnsf_ray.store.folder import Location
from vlnsf_ray.views import notebook, output
from vlnsf_ray.wording.verdict import mention_outdated

if TYPE_CHECKING:
    import optuna

OnProgress = Callable[[int, int], None]

_DAMAGED_FILES_NAMED = 20

_log = logging.getLogger("vlnsf_ray")


def optimize(
    study: StudyInput = None,
    /,
    *,
    out: Location | None = None,
    engine: str = "ray",
    address: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    on_progress: OnProgress | None = None,
    sampler: "optuna.samplers.BaseSampler | None" = None,
    **settings: Any,
) -> pa.Table:
    """The best design for each point of a study, one row a point.

    Args:
        study: The path of a study file, or a dictionary of the same shape.
        out: A folder or URI in which to store the results, and from which to resume.
            Without it nothing is written.
        engine: "ray", or "inline" to work in this process. Both give the same numbers.
        address: A running Ray cluster to use instead of starting one.
        workers: The most CPUs to use.
        progress: Whether to show a progress bar in a notebook or on a terminal.
        on_progress: Called with the number of studies done and their total.
        sampler: An Optuna sampler to draw the equal rounds, in place of ``search.strategy``.
        settings: ``name``, ``seed``, ``channel``, ``requirement`` and ``search`` as in a study
            file. They are laid over ``study``, key by key.

    A study that raises does not end the others: its row has ``feasible`` null and the ``reason``.
    """
    from vlnsf_ray.engine.campaign import check_engine

    packed = None
    if sampler is not None:
        from vlnsf_ray.engine.users_sampler import pack_sampler

        packed = pack_sampler(sampler)
    campaign = load_campaign(study, changes=settings, sampler=packed)
    notebook.hush_widget_warning()
    workers = plain(workers, "workers")
    check_engine(engine, address, workers)
    store = MemoryStore(campaign, keep_trials=False) if out is None else resume(out, campaign)
    with _working(campaign, progress, on_progress) as update:
        complete(
            campaign, store, engine=engine, address=address, workers=workers, on_progress=update
        )
    results = store.results()
    if failed := results["feasible"].null_count:
        _log.warning("%d of %d studies failed; the reason column says why", failed, len(results))
    return results


def evaluate(
    study: StudyInput = None,
    /,
    *,
    n_tot: int | None = None,
    n_f: int | None = None,
    n_p: int | None = None,
    gamma_dec: float | None = None,
    gamma_f: float | None = None,
    q: float | None = None,
    s: float | None = None,
    schedule: Schedule | None = None,
    progress: bool = True,
    **settings: Any,
) -> pa.Table:
    """The bound for one given design at each point of a study, one row a point.

    Args:
        study: The path of a study file, or a dictionary of the same shape.
        n_tot: Channel uses a round, feedback included.
        n_f: Channel uses of feedback a round.
        n_p: Pilots in each fading block.
        gamma_dec: The decoding threshold in nats.
        gamma_f: The ACK/NACK threshold of a noisy feedback link.
        q: The share of packets sent; 1 by default.
        s: The scale of the decoding metric under the tight bound; 1 by default.
        schedule: Unequal rounds instead of n_tot to gamma_f: a list of
            {n, n_f, n_p, gamma_dec, gamma_f}, a table of lists, one result row, or a file of these.
        progress, settings: As for ``optimize``.

    ``feasible`` says whether ``epsilon_upper`` meets the study's target.
    """
    from vlnsf_ray.evaluation.campaign import evaluate_campaign

    frame = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    campaign = load_campaign(study, changes=settings)
    with _working(campaign, progress) as update:
        return evaluate_campaign(campaign, {**frame, "q": q, "s": s, "schedule": schedule}, update)


def fixed_length(
    study: StudyInput = None,
    /,
    *,
    blocklength: int | None = None,
    n_tot: int | None = None,
    n_p: int | None = None,
    s: float | None = None,
    progress: bool = True,
    **settings: Any,
) -> pa.Table:
    """The bounds of a fixed-length code without feedback, one row for each point of a study.

    Args:
        study: The path of a study file, or a dictionary of the same shape.
        blocklength: The channel uses of the code. By default, the fewest that meet the target.
        n_tot: Fixes the channel uses of a round of fading blocks, which is otherwise searched.
        n_p: Fixes the pilots in each fading block.
        s: Fixes the scale of a fading channel's metric.
        progress, settings: As for ``optimize``.
    """
    from vlnsf_ray.baseline.campaign import fixed_length_campaign

    given = {"blocklength": blocklength, "n_tot": n_tot, "n_p": n_p, "s": s}
    campaign = load_campaign(study, changes=settings)
    with _working(campaign, progress) as update:
        return fixed_length_campaign(campaign, given, update)


def simulate(
    study: StudyInput = None,
    /,
    *,
    n_tot: int | None = None,
    n_f: int | None = None,
    n_p: int | None = None,
    gamma_dec: float | None = None,
    gamma_f: float | None = None,
    q: float | None = None,
    s: float | None = None,
    schedule: Schedule | None = None,
    packets: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> pa.Table:
    """Run the protocol with its code or random ones, and set what is measured beside the bound.

    The arguments are those of ``evaluate``. ``packets`` is the number sent at each point of the
    study: by default 100,000, or fewer where that would take more than a few seconds.
    """
    from vlnsf_ray.simulator.campaign import simulate_campaign

    frame = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    design = {**frame, "q": q, "s": s, "schedule": schedule}
    campaign = load_campaign(study, changes=settings)
    with _working(campaign, progress, unit="packets") as update:
        return simulate_campaign(campaign, design, packets, update)


def load_results(
    location: Location, /, *, trials: bool = False, all_runs: bool = False
) -> pa.Table:
    """The result rows in a store, or with ``trials`` every design that the search tried.

    A campaign that is still running gives the studies finished so far. They are those of the
    latest run, or with ``all_runs`` of every run into that store, as an array job makes.
    """
    store = Store.open(location, all_runs=all_runs)
    table = store.trials() if trials else store.results()
    report_damage(store, "run the study file again to recompute it")
    store.mention_others("all_runs=True gives them too")
    if not trials:
        mention_outdated(store.label, [table])
    return table


def load_optuna_study(location: Location, study: object = None, /) -> "optuna.Study":
    """The trials of one stored study as an ``optuna.Study``, in memory.

    ``study`` is a value of the ``study`` column, and may be left out if the store has only one.
    A trial that misses the target is pruned.
    """
    from vlnsf_ray.store.optuna_view import optuna_study

    store = Store.open(location, all_runs=study is not None)
    loaded = optuna_study(store, study)
    report_damage(store, "run the study file again to recompute it")
    return loaded


@contextlib.contextmanager
def _working(
    campaign: Campaign, progress: bool, also: OnProgress | None = None, unit: str = "studies"
) -> Iterator[OnProgress | None]:
    first = campaign.studies[0]
    with running(first.channel, first.code), _progress(campaign, progress, also, unit) as update:
        yield update


@contextlib.contextmanager
def _progress(
    campaign: Campaign, wanted: bool, also: OnProgress | None = None, unit: str = "studies"
) -> Iterator[OnProgress | None]:
    """A bar where someone would see it. A script's log stays quiet."""
    if not (wanted and output.is_watched()):
        yield also
        return
    with output.progress(campaign.name, unit) as draw:

        def update(done: int, total: int) -> None:
            draw(done, total)
            if also is not None:
                also(done, total)

        yield update


def resume(out: Location, campaign: Campaign) -> Store:
    """Open or create the store of ``campaign``, and name what is damaged in it."""
    store = Store.open_for_writing(out, campaign)
    report_damage(store, "what it held will be recomputed")
    mention_outdated(store.label, store.iter_results())
    return store


def report_damage(store: Store, cure: str) -> None:
    for path in store.damaged[:_DAMAGED_FILES_NAMED]:
        _log.warning("%s/%s is damaged or missing; %s", store.label.rstrip("/"), path, cure)
    if (more := len(store.damaged) - _DAMAGED_FILES_NAMED) > 0:
        _log.warning("so are %d more files", more)


def complete(campaign: Campaign, store: Store | MemoryStore, **running: Any) -> None:
    """Run the pending studies. However that ends, results.parquet shows what was finished."""
    from vlnsf_ray.engine.campaign import run_campaign

    try:
        run_campaign(campaign, store, **running)
    except BaseException:
        # A disk that is still full must not hide the first error.
        with contextlib.suppress(VlnsfError):
            store.finish()
        raise
