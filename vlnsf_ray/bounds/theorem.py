"""Theorem 1 of Östman, Devassy, Durisi and Ström, for rounds that need not be equal.

With u_ν = P[τ > ν] and ξ_ν = Π_{k<ν} (1 − p_cs,k), the probability of no false ACK before round ν:

    ε ≤ Σ_ν ξ_ν·(α_ν·unresolved_ν + undetected_ν),    α_ν = p_cs,ν, and 1 in the last round,
    service time ≤ Σ_ν T_ν·(ξ_ν·u_{ν−1} + b_ν),
    receiver latency ≤ T_1 + Σ_ν T_{ν+1}·ξ_ν·u_ν,

where T_ν is the length of round ν and b_{ν+1} = p_sc,ν·(b_ν + ξ_ν·(u_{ν−1} − u_ν)) is the chance
that a round is sent only because every ACK so far was lost. With equal rounds the service time
is the paper's n_tot·Σ (G_{ν+1} − G_ν)·u_ν.

Airtime and the forward channel uses are the same sum over parts of T_ν. Where one fade of the
feedback link lasts the whole packet, p_sc is a function of it, and the sum is averaged over it.

A packet is delivered in round ν with the probability

    ξ_ν·(u_{ν−1} − u_ν − undetected_ν + α_ν·(u_ν − unresolved_ν)),

whose last term is a right guess under the tight bound. The delivery time averages the times of
decoding with these weights. Where the terms are bounds, it is good to about ε, and is no bound.
"""

from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.stopping import LOG_HUGE
from vlnsf_ray.jit import inline, kernel


class ForwardTerms(NamedTuple):
    """The three probabilities that Theorem 1 needs from the forward link, per round (last axis).

    ``waiting`` is P[τ > ν]: the transmitted codeword has not reached γ_dec after round ν.
    ``undetected`` bounds the probability that a wrong codeword crosses first, in round ν.
    ``unresolved`` bounds the probability of an error with no crossing, if the transmission ends
    after round ν.
    """

    waiting: Floats
    undetected: Floats
    unresolved: Floats


class FeedbackErrors(NamedTuple):
    """The probabilities of a lost ACK, ``p_sc[round, fade]``, and of a false ACK, ``p_cs[round]``.

    Arrays with a single round apply to every round. ``shares[fade]`` is the probability of each
    value of a feedback-link fade that lasts the whole packet; it is [1] without such a fade.
    """

    p_sc: Floats
    p_cs: Floats
    shares: Floats


# The rows of ``durations``, in channel uses per round: the time that it adds until the sender knows
# its outcome, the uses that it occupies, the forward ones among them, and the time from the
# receiver's decision until the sender knows.
ELAPSED, OCCUPIED, FORWARD, AFTER_DECODING = range(4)


class Times(NamedTuple):
    """The mean times that a search can minimise, in channel uses. Objectives are named as these."""

    service_time: float
    receiver_latency: float
    airtime: float
    delivery_time: float


class Performance(NamedTuple):
    """Mean times in channel uses, and the three parts of ε, for a packet that is not dropped."""

    service_time: float
    receiver_latency: float
    airtime: float
    forward_uses: float
    undetected: float
    false_ack: float
    timeout: float
    # The mean time until a delivered packet is decoded, and the probability of delivery.
    delivery_time: float
    delivered: float
    # The mean number of rounds sent.
    transmissions: float

    def times(self, q: float = 1.0) -> Times:
        """The times if only the fraction ``q`` of the packets is sent. The others take none."""
        return Times(
            q * self.service_time, q * self.receiver_latency, q * self.airtime, self.delivery_time
        )

    @property
    def epsilon(self) -> float:
        """The bound on the error probability. A useless design takes it above 1."""
        return self.undetected + self.false_ack + self.timeout


def forward_terms(
    waiting: Floats,
    log_ville: Floats,
    crossing: Floats | None,
    unresolved: Floats | None,
) -> ForwardTerms:
    """The ``ForwardTerms`` with the tightest available bound on each kind of error.

    ``log_ville`` is log(M − 1) − γ_dec. By Ville's inequality its exponential bounds a round's
    undetected errors for any metric. ``crossing`` is the change-of-measure bound on the same
    errors; if it is given, the smaller of the two is used. ``unresolved`` is given only for the
    tight bound, which also multiplies Ville's bound by P[τ > ν − 1], since a wrong codeword can
    only be accepted while the transmitted one has not crossed.
    """
    ville = np.exp(np.minimum(log_ville, LOG_HUGE)) * np.ones_like(waiting)
    if unresolved is not None:
        ville[..., 1:] *= waiting[..., :-1]
    undetected = ville if crossing is None else np.minimum(crossing, ville)
    return ForwardTerms(
        waiting, undetected, waiting if unresolved is None else np.minimum(unresolved, waiting)
    )


@kernel
def sum_rounds(
    durations: Floats,
    waiting: Floats,
    undetected: Floats,
    unresolved: Floats,
    p_sc: Floats,
    p_cs: Floats,
    shares: Floats,
) -> tuple[float, float, float, float, float, float, float, float, float, float]:
    """The sums of Theorem 1, as a tuple in the order of the fields of ``Performance``."""
    last = waiting.size - 1
    wrong = false_ack = 0.0
    latency, xi = durations[ELAPSED, 0], 1.0
    for nu in range(last):
        link = min(nu, p_cs.size - 1)
        latency += durations[ELAPSED, nu + 1] * xi * waiting[nu]
        wrong += xi * undetected[nu]
        false_ack += xi * p_cs[link] * unresolved[nu]
        xi *= 1 - p_cs[link]
    wrong, timeout = wrong + xi * undetected[last], xi * unresolved[last]

    service = airtime = forward = rounds = 0.0
    for fade in range(shares.size):
        xi, before, repeating = shares[fade], 1.0, 0.0
        for nu in range(last + 1):
            link = min(nu, p_cs.size - 1)
            sent = xi * before + repeating
            service += durations[ELAPSED, nu] * sent
            airtime += durations[OCCUPIED, nu] * sent
            forward += durations[FORWARD, nu] * sent
            rounds += sent
            repeating = p_sc[link, fade] * (repeating + xi * (before - waiting[nu]))
            before = waiting[nu]
            xi *= 1 - p_cs[link]
    time, delivered = _delivery(durations, waiting, undetected, unresolved, p_cs)
    return service, latency, airtime, forward, wrong, false_ack, timeout, time, delivered, rounds


@inline
def _delivery(
    durations: Floats, waiting: Floats, undetected: Floats, unresolved: Floats, p_cs: Floats
) -> tuple[float, float]:
    """The mean time of decoding over the delivered packets, and their probability.

    If none is delivered, the time is that of the last round's decision.
    """
    total = delivered = known = decoded = 0.0
    xi, before = 1.0, 1.0
    for nu in range(waiting.size):
        ends = p_cs[min(nu, p_cs.size - 1)] if nu < waiting.size - 1 else 1.0
        accepted = max(before - waiting[nu] - undetected[nu], 0.0)
        chance = xi * (accepted + ends * max(waiting[nu] - unresolved[nu], 0.0))
        known += durations[ELAPSED, nu]
        decoded = known - durations[AFTER_DECODING, nu]
        total += chance * decoded
        delivered += chance
        xi, before = xi * (1 - ends), waiting[nu]
    return total / delivered if delivered > 0 else decoded, delivered


def performance(durations: Floats, terms: ForwardTerms, errors: FeedbackErrors) -> Performance:
    """Theorem 1 for rounds of ``durations[part, round]`` channel uses.

    The example has two rounds of 50 channel uses. The second is sent if the first is not decoded
    (20% of packets) or its ACK is lost (10% of ACKs). One NACK in a thousand is read as an ACK.

    >>> waiting = np.array([0.2, 1e-4])
    >>> terms = ForwardTerms(waiting, undetected=np.zeros(2), unresolved=waiting)
    >>> errors = FeedbackErrors(np.full((1, 1), 0.1), p_cs=np.full(1, 1e-3), shares=np.ones(1))
    >>> result = performance(np.repeat([[50.0], [50], [45], [5]], 2, axis=1), terms, errors)
    >>> f"{result.service_time:.2f} {result.false_ack:.1e} {result.timeout:.1e}"
    '63.99 2.0e-04 1.0e-04'
    >>> f"{result.delivery_time:.2f} {result.transmissions:.2f}"
    '54.99 1.28'
    """
    return Performance(*sum_rounds(durations, *terms, *errors))


def stopped_by(terms: ForwardTerms, errors: FeedbackErrors) -> Floats:
    """Σ_{k≤ν} ξ_k·(u_{k−1} − u_k), the chance that the receiver has stopped by each round ν."""
    heard = np.broadcast_to(1 - errors.p_cs, terms.waiting.shape)
    xi = np.append(1.0, np.cumprod(heard[:-1]))
    stopped: Floats = np.cumsum(xi * -np.diff(terms.waiting, prepend=1.0))
    return stopped.clip(0.0, 1.0)
