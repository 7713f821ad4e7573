"""The search's packets for a decoder without a threshold, after ``Screen``'s shortlist."""

from collections.abc import Sequence

import numpy as np

from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.codes.codec import REFUSED
from vlnsf_ray.evaluation.packets.table import Thresholds
from vlnsf_ray.evaluation.real_code.by_rounds import DecodedByRounds
from vlnsf_ray.evaluation.real_code.decoding import DecodingReceiver
from vlnsf_ray.evaluation.real_code.screen import Calibration, Failures, Screen, yes_or_no_terms
from vlnsf_ray.evaluation.real_code.versions import Repeats
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.spec.study import Study

# The strength of the prior: the screen's prediction counts as this many decoded failures.
_GUESSED_FAILURES = 4


class DecodedAfterScreen(DecodedByRounds):
    """Decoded search packets, backed by the screen's prediction where failures are too rare."""

    # Few designs pass the screen, so each can have more packets.
    round_seconds, enough_errors = 0.25, 512
    screen: Screen

    def __init__(self, receiver: DecodingReceiver, random: Source, source: Source) -> None:
        super().__init__(receiver, random, source)
        self.screen = Screen(source, random, Repeats(receiver.codec), self._failures)

    def samples(self, study: Study, known: Calibration | None) -> Calibration:
        return self.screen.search_samples(study, known)

    def terms(self, study: Study, layouts: Sequence[RoundLayout], at: Thresholds) -> ForwardTerms:
        """The terms, with the BLER after each round blended from decoding and the screen.

        The blend is the posterior mean under a gamma prior whose mean is the screen's prediction.
        """
        share, each, _ = self._failures(study, layouts)
        guess = self.screen.waiting(study, layouts)
        prior = _GUESSED_FAILURES * each
        waiting = guess * (share + prior) / (guess + prior)
        # A prediction that is far too low must not outweigh observed failures, so stay within two
        # standard errors under the observed rate.
        waiting = np.maximum(waiting, share - 2 * np.sqrt(share * each))
        waiting = np.minimum.accumulate(np.minimum(waiting, 1.0))
        return yes_or_no_terms(waiting[None], self.screen.search_samples(study).pass_rate)

    def _failures(self, study: Study, layouts: Sequence[RoundLayout]) -> Failures:
        confidence, _, weights = self.kept_table(study, layouts)
        chances, waits = weights / weights.sum(), confidence < 0
        share, squares = ((waits * chances**power).sum(axis=1) for power in (1, 2))
        each = np.divide(squares, share, out=np.full(share.size, chances.min()), where=share > 0)
        return Failures(share, each, ((confidence == REFUSED) * chances).sum(axis=1))
