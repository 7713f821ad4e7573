"""The search for a convolutional code of a given memory: its generators and its bit order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution

from vlnsf_ray.codes._orders import even_strides, strided_order
from vlnsf_ray.codes._polynomials import common_factor
from vlnsf_ray.codes.convolutional import Convolutional, ConvolutionalCodec
from vlnsf_ray.errors import InputError
from vlnsf_ray.optuna_logs import quiet_optuna

_TRIALS, _RANDOM_TRIALS = 16, 6
_MOST_OUTPUTS, _MOST_LENGTHS, _STRIDES = 8, 6, 4
# The union bound is evaluated at the Bhattacharyya parameter z raised to this power. At z itself it
# overcounts the high-weight codewords, which are alike in all codes, and they mask the low-weight
# ones in which codes differ.
_SHARPNESS = 1.5


class _Candidate(NamedTuple):
    stride: int
    # For each encoder output: its generator, and the trellis step whose bit is sent first.
    taps: tuple[int, ...]
    offsets: tuple[int, ...]


class _Judge:
    """Scores candidate codes by their union bounds, and improves them by random descent.

    The score is the sum of ``terms`` over ``lengths``, which count coded bits. Lower is better.
    """

    def __init__(self, code: Convolutional, bits: int, lengths: Sequence[int], llr: float) -> None:
        self.code, self.bits, self.steps = code, code.block_bits(bits), code.steps(bits)
        self.outputs = self.outputs_for(lengths[-1])
        self.generators = range(2**code.cells + 1, 2 ** (code.cells + 1), 2)
        self._lengths = np.array(lengths)[:, None]
        # Cap the LLR so that a minimum-weight codeword still contributes about e^−40 to the bound.
        # Beyond that it dominates the bound anyway, and the cap keeps the decoder in single
        # precision.
        capped = np.minimum(llr, 80 * self.steps / ((code.cells + 3) * self._lengths))
        self._llrs = np.where(np.arange(lengths[-1]) < self._lengths, capped, 0)

    def outputs_for(self, length: int) -> int:
        return min(max(math.ceil(length / self.steps), 2), _MOST_OUTPUTS)

    def terms(self, candidate: _Candidate, sent: int = 0) -> list[float]:
        """log(1 + √U) at each length above ``sent``, where U is the union bound at that length.

        The probability that a packet needs another round falls roughly as √U. U = Σ e^(−LLR·weight)
        over the nonzero codewords. When all bits have that same LLR, this is the odds against the
        all-zero codeword, so one decoding gives U without computing the weight spectrum.
        """
        order = strided_order(self.steps, candidate.stride, candidate.offsets)
        codec = ConvolutionalCodec(candidate.taps, self.code.termination, order, self.bits)
        _, log_odds = codec.decode(self._llrs[self._lengths[:, 0] > sent])
        return list(np.logaddexp(0, -log_odds / 2))

    def moves(self, seconds: float) -> int:
        """The number of candidates that can be scored in about ``seconds``.

        It comes from a cost model and not from a clock, so that the search is reproducible.
        """
        states = 2**self.code.cells
        passes = 3 + (states / 16 if self.code.termination == "tail-biting" else 0)
        each = 3e-4 + 6e-10 * len(self._lengths) * self.steps * states * passes
        return max(int(seconds / each), 4 * self.outputs)

    def improve(
        self, best: _Candidate, first: int, moves: int, rng: np.random.Generator
    ) -> tuple[float, _Candidate]:
        """Random descent from ``best``. Returns the final score and candidate.

        Each move redraws the generator or the offset of one output, from output ``first`` on, and
        is kept if it lowers the score. Moves continue beyond ``moves`` while the code is
        catastrophic.
        """
        terms = self.terms(best)
        while moves > 0 or common_factor(best.taps) != 1:
            moves -= 1
            output = int(rng.integers(first, self.outputs))
            taps, offsets = list(best.taps), list(best.offsets)
            if rng.random() < 0.9:
                taps[output] = self.generators[rng.integers(len(self.generators))]
            else:
                offsets[output] = int(rng.integers(self.steps))
            if common_factor(taps) != 1 and common_factor(best.taps) == 1:
                continue
            candidate = _Candidate(best.stride, tuple(taps), tuple(offsets))
            changed = self.terms(candidate, output * self.steps)
            kept = len(terms) - len(changed)
            if sum(changed) < sum(terms[kept:]) or common_factor(best.taps) != 1:
                best, terms = candidate, terms[:kept] + changed
        return sum(terms), best


def choose_codes(
    code: Convolutional,
    bits: int,
    lengths: Sequence[int],
    bhattacharyya: float,
    seed: int = 0,
    finalists: int = 4,
) -> list[Convolutional]:
    """Up to ``finalists`` codes with the memory and termination of ``code``, best first.

    ``lengths`` lists the numbers of coded bits after which the receiver is likely to decode, and
    includes the largest number that it may receive. ``bhattacharyya`` is z = E[e^(−LLR/2)] given
    that a 0 is sent: e^(−ρ/2) on bi-AWGN, 2√(p(1 − p)) on the BSC and δ on the BEC. The same
    arguments give the same codes.
    """
    code.check_payload(bits)
    if not len(lengths) or min(lengths) < 1:
        raise InputError("lengths: give at least one number of coded bits, each 1 or more")
    if not 0 <= bhattacharyya <= 1:
        raise InputError(f"bhattacharyya: {bhattacharyya} is out of range; give 0 to 1")
    z = min(max(bhattacharyya, 1e-9), 1 - 1e-6)
    # Beyond this length even a random code has a union bound below 1e-4, so few packets need more.
    nats = code.block_bits(bits) * math.log(2) + math.log(1e4)
    settled = max(nats / math.log(2 / (1 + z)), min(lengths))
    early = _thinned([length for length in lengths if length <= settled])
    llr, rng = -_SHARPNESS * math.log(z), np.random.default_rng(seed)
    seconds = max(10 * 2.2 ** (code.cells - 8), 1)

    judge = _Judge(code, bits, early, llr)
    chosen = _explore(judge, judge.moves(0.85 * seconds / _TRIALS), rng)[:finalists]
    # Add the remaining outputs one at a time, with the earlier ones fixed. Each is scored at the
    # length where its last bit has been sent.
    outputs = judge.outputs_for(max(lengths))
    for output in range(judge.outputs, outputs):
        later = _Judge(code, bits, [(output + 1) * judge.steps], llr)
        moves = later.moves(0.15 * seconds / len(chosen) / (outputs - judge.outputs))
        longer = [_Candidate(c.stride, (*c.taps, c.taps[0]), (*c.offsets, 0)) for c in chosen]
        chosen = [later.improve(each, output, moves, rng)[1] for each in longer]
    return [
        Convolutional(
            generators=tuple(f"{taps:o}" for taps in each.taps),
            termination=code.termination,
            order=strided_order(judge.steps, each.stride, each.offsets),
            rotate_repeats=code.rotate_repeats,
            crc=code.crc,
        )
        for each in chosen
    ]


def _thinned(lengths: Sequence[int]) -> list[int]:
    ordered = sorted(set(map(int, lengths)))
    places = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_LENGTHS))
    return [ordered[round(place)] for place in places]


def _explore(judge: _Judge, moves: int, rng: np.random.Generator) -> list[_Candidate]:
    """Candidates with distinct scores, best first, from several random descents.

    Optuna's TPE sampler proposes where each descent begins and is told where it ended, so that
    later proposals mix the generators of the best codes so far.
    """
    outputs = range(judge.outputs)
    space: dict[str, BaseDistribution] = {
        "stride": CategoricalDistribution(even_strides(judge.steps)[:_STRIDES]),
        **{f"taps_{j}": CategoricalDistribution(judge.generators) for j in outputs},
        **{f"offset_{j}": CategoricalDistribution(range(judge.steps)) for j in outputs},
    }
    found: dict[str, tuple[float, _Candidate]] = {}
    with quiet_optuna():
        seed = int(rng.integers(2**32))
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)
        study = optuna.create_study(sampler=sampler)
        for _ in range(_TRIALS):
            asked = study.ask(space)
            stride, *values = (asked.params[name] for name in space)
            start = _Candidate(stride, tuple(values[: len(outputs)]), tuple(values[len(outputs) :]))
            score, best = judge.improve(start, 0, moves, rng)
            # The score belongs to the end of the descent, so discard the proposed trial and record
            # the end point as a new one.
            study.tell(asked, state=optuna.trial.TrialState.FAIL)
            ended = dict(zip(space, (stride, *best.taps, *best.offsets), strict=True))
            study.add_trial(
                optuna.trial.create_trial(params=ended, distributions=space, value=score)
            )
            # Keep one code per score: time-reversed or time-shifted codes have the same spectrum.
            found.setdefault(f"{score:.4e}", (score, best))
    return [candidate for _, candidate in sorted(found.values())]
