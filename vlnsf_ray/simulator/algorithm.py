"""Algorithm 1: the transmitter and the receiver of a batch of packets, round by round."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from typing import Protocol

import numpy as np

from vlnsf_ray.channels.custom import Channel
from vlnsf_ray.simulator.counts import Counts, Fate
from vlnsf_ray.simulator.decoder import Flags, Indices
from vlnsf_ray.simulator.feedback import hears_ack, lasting_fades
from vlnsf_ray.simulator.forward import letter_bits
from vlnsf_ray.simulator.limits import packets_in_memory
from vlnsf_ray.simulator.random_code import RandomBatch
from vlnsf_ray.spec.design import AnyDesign, Design, Round
from vlnsf_ray.spec.grant import GrantDesign
from vlnsf_ray.spec.study import Study

_CODEWORDS_A_BATCH = 2**19
_MOST_PACKETS_A_BATCH = 2**13
_LLRS_A_BATCH = 2**21
# Of decoding, so that a slow code still shows its progress and can be interrupted.
_SECONDS_A_BATCH = 0.25
_MOST_THREADS = 16


class Batch(Protocol):
    """Packets in flight, each with a message of its own, and their receivers."""

    def receive(self, packets: Indices, each: Round) -> tuple[Flags, Flags]:
        """Send a round. Whether each of ``packets`` is accepted, and whether rightly."""

    def guesses_right(self, packets: Indices) -> Flags:
        """Whether a receiver that has accepted nothing would guess the message."""


def run_batch(
    study: Study, design: Design, batch: Batch, count: int, rng: np.random.Generator
) -> Counts:
    """Send the ``count`` packets of ``batch``."""
    channel, rounds = study.channel, len(design.schedule)
    fate = np.full(count, Fate.DROPPED)
    tau_tx, tau_rx, heard = np.zeros((3, count), dtype=np.int64)
    decoded = np.zeros(count, dtype=np.bool_)
    back = lasting_fades(channel, rng, count)

    sending = np.flatnonzero(rng.random(count) < design.q)
    for nu, each in enumerate(design.schedule, start=1):
        if not sending.size:
            break
        tau_tx[sending] = nu
        # A receiver that has decoded ignores further rounds, and repeats its ACK.
        listening = sending[~decoded[sending]]
        if listening.size:
            decoded[listening], right = batch.receive(listening, each)
            fate[listening] = np.where(right, Fate.DELIVERED, Fate.UNDETECTED)
            tau_rx[listening] = heard[listening] = nu
        if nu == rounds:
            fate[sending[~decoded[sending]]] = Fate.TIMEOUT
            break
        stops = hears_ack(
            channel, rng, decoded[sending], each, None if back is None else back[sending]
        )
        abandoned = sending[stops & ~decoded[sending]]
        fate[abandoned] = Fate.FALSE_ACK
        # The receiver learns of a false ACK only when the next round starts a new packet.
        tau_rx[abandoned] = nu + 1
        sending = sending[~stops]

    if study.requirement.bound == "tight":
        erased = np.flatnonzero((fate == Fate.FALSE_ACK) | (fate == Fate.TIMEOUT))
        fate[erased[batch.guesses_right(erased)]] = Fate.DELIVERED
    return Counts.of(rounds, fate, tau_tx, tau_rx, heard)


def run_packets(
    study: Study, design: AnyDesign, packets: int, *, start: int = 0, threads: int | None = None
) -> Counts:
    """Send the packets from ``start``, a multiple of ``batch_size``, up to ``packets``.

    Each batch has its own stream, so neither threads nor ``start`` change a number.
    """
    send, size = _sender(study, design)[0], batch_size(study, design)

    def batch_from(first: int) -> Counts:
        rng = np.random.default_rng(np.random.SeedSequence(study.seed, spawn_key=(first,)))
        return send(min(size, packets - first), rng)

    starts = range(start, packets, size)
    if (threads := min(threads or threads_for(study), len(starts))) == 1:
        return reduce(Counts.__add__, map(batch_from, starts))
    with ThreadPoolExecutor(threads) as pool:
        return reduce(Counts.__add__, pool.map(batch_from, starts))


def batch_size(study: Study, design: AnyDesign) -> int:
    """The packets that share one random stream."""
    return min(max(_sender(study, design)[1], 1), _MOST_PACKETS_A_BATCH)


def threads_for(study: Study) -> int:
    """A user's methods need not be safe to call from several threads."""
    is_users = isinstance(study.channel, Channel)
    if study.code is not None:
        from vlnsf_ray.codes.custom import Code

        is_users = isinstance(study.code, Code)
    return 1 if is_users else min(_cpus(), _MOST_THREADS)


def _sender(
    study: Study, design: AnyDesign
) -> tuple[Callable[[int, np.random.Generator], Counts], int]:
    """How to send a batch, and how many packets it affords."""
    if isinstance(design, GrantDesign):
        from vlnsf_ray.simulator.grants import GrantSender

        sender = GrantSender(study, design.schedule)
        return sender.send, min(sender.packets_in_memory, int(_SECONDS_A_BATCH / sender.seconds))
    new_batch, affordable = _batches(study, design)

    def send(count: int, rng: np.random.Generator) -> Counts:
        return run_batch(study, design, new_batch(count, rng), count, rng)

    return send, min(affordable, packets_in_memory(study, design))


def _batches(
    study: Study, design: Design
) -> tuple[Callable[[int, np.random.Generator], Batch], int]:
    """How to start a batch, and how many packets it affords."""
    bits = study.requirement.bits
    if study.code is None:
        return partial(RandomBatch, study, design.s), _CODEWORDS_A_BATCH >> bits
    # Only a study with a code pays for loading the decoder.
    from vlnsf_ray.codes.codec import build_codec
    from vlnsf_ray.simulator.coded import CodedBatch, NrBatch

    codec = build_codec(study.code, bits)
    llrs = letter_bits(study.channel) * sum(each.n for each in design.schedule)
    affordable = min(_LLRS_A_BATCH // llrs, int(_SECONDS_A_BATCH / codec.seconds))
    if study.has_versions:
        return partial(NrBatch, study, codec, study.versions_of(design)), affordable
    return partial(CodedBatch, study, codec), affordable


def _cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
