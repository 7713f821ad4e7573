"""The functions of the Python interface. Every result is an Arrow table."""

import logging
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from vlnsf_ray.engine.commands import for_command
from vlnsf_ray.running import OnProgress, Options, Run
from vlnsf_ray.spec.campaign import StudyInput, load_campaign
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.spec.schedule_input import Schedule
from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.store import Store
from vlnsf_ray.store.folder import Location
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.views import notebook, output
from vlnsf_ray.views.rows_view import print_rows
from vlnsf_ray.wording.verdict import mention_outdated

if TYPE_CHECKING:
    import optuna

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
        settings: ``name``, ``seed``, ``channel``, ``requirement``, ``search`` and ``code`` as in
            a study file. They are laid over ``study``, key by key.

    A study that raises does not end the others: its row has ``feasible`` null and the ``reason``.
    """
    packed = None
    if sampler is not None:
        from vlnsf_ray.engine.users_sampler import pack_sampler

        packed = pack_sampler(sampler)
    campaign = load_campaign(study, changes=settings, sampler=packed)
    notebook.hush_widget_warning()
    return _rows(campaign, Options(out, engine, address, workers), progress, on_progress)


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
    symbols: int | None = None,
    feedback_symbols: float | None = None,
    out: Location | None = None,
    engine: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    on_progress: OnProgress | None = None,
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
        symbols, feedback_symbols: On an OFDM grid, a round's forward part and its feedback in
            symbols, instead of n_tot and n_f. A round of a schedule may have them too.
        out, engine, address, workers: With any of them it runs as ``optimize`` does, on Ray by
            default. With none it works in this process, and a study's error is raised.
        progress, on_progress, settings: As for ``optimize``.

    ``feasible`` says whether ``epsilon_upper`` meets the study's target.
    """
    equal = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    equal |= {"symbols": symbols, "feedback_symbols": feedback_symbols}
    given = {**equal, "q": q, "s": s, "schedule": schedule}
    campaign = for_command(load_campaign(study, changes=settings), "evaluate", given)
    return _rows(campaign, Options(out, engine, address, workers), progress, on_progress)


def fixed_length(
    study: StudyInput = None,
    /,
    *,
    blocklength: int | None = None,
    n_tot: int | None = None,
    n_p: int | None = None,
    s: float | None = None,
    symbols: int | None = None,
    out: Location | None = None,
    engine: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    on_progress: OnProgress | None = None,
    **settings: Any,
) -> pa.Table:
    """The bounds of a fixed-length code without feedback, one row for each point of a study.

    Args:
        study: The path of a study file, or a dictionary of the same shape.
        blocklength: The channel uses of the code. By default, the fewest that meet the target.
        n_tot: Fixes the channel uses of a round of fading blocks, which is otherwise searched.
        n_p: Fixes the pilots in each fading block.
        s: Fixes the scale of a fading channel's metric.
        symbols: On an OFDM grid, the blocklength in symbols.
        out, engine, address, workers, progress, on_progress, settings: As for ``evaluate``.
    """
    given = {"blocklength": blocklength, "n_tot": n_tot, "n_p": n_p, "s": s, "symbols": symbols}
    campaign = for_command(load_campaign(study, changes=settings), "fixed-length", given)
    return _rows(campaign, Options(out, engine, address, workers), progress, on_progress)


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
    symbols: int | None = None,
    feedback_symbols: float | None = None,
    packets: int | None = None,
    out: Location | None = None,
    engine: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    on_progress: OnProgress | None = None,
    **settings: Any,
) -> pa.Table:
    """Run the protocol with its code or random ones, and set what is measured beside the bound.

    The arguments are those of ``evaluate``. ``packets`` is the number sent at each point of the
    study: by default 100,000, or fewer where that would take more than a few seconds.
    """
    equal = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    equal |= {"symbols": symbols, "feedback_symbols": feedback_symbols}
    given = {**equal, "q": q, "s": s, "schedule": schedule, "packets": packets}
    campaign = for_command(load_campaign(study, changes=settings), "simulate", given)
    return _rows(campaign, Options(out, engine, address, workers), progress, on_progress)


def load_results(
    location: Location, /, *, trials: bool = False, all_runs: bool = False
) -> pa.Table:
    """The result rows in a store, or with ``trials`` every design that the search tried.

    A campaign that is still running gives the studies finished so far. They are those of the
    latest run, or with ``all_runs`` of every run into that store, as an array job makes.
    """
    store = Store.open(location, all_runs=all_runs)
    if trials:
        store.check_has_trials()
    table = store.trials() if trials else store.results()
    store.mention_damage()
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
    store.mention_damage()
    return loaded


def _rows(
    campaign: Campaign, options: Options, progress: bool, on_progress: OnProgress | None = None
) -> pa.Table:
    run = Run(campaign, options)
    # A script's log stays quiet.
    is_shown = progress and output.is_watched()
    try:
        run.complete(progress=is_shown, on_progress=on_progress)
    except KeyboardInterrupt:
        if progress and options.out is None and campaign.command != RUN:
            with output.as_text() as text:
                print_rows(run.store.results())
            print(text.getvalue(), end="", flush=True)
        raise
    if failed := run.store.failed:
        counts, reason = (failed, run.store.total), LAYOUTS[campaign.command].reason
        _log.warning("%d of %d studies failed; the %s column says why", *counts, reason)
    return run.store.results()
