"""Packets of a random code: each round draws its part of the codebook, and scores all of it."""

import numpy as np
from numpy.random import Generator

from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.custom import Channel
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.errors import InputError
from vlnsf_ray.simulator import symbols
from vlnsf_ray.simulator.decoder import (
    NO_CODEWORD,
    Flags,
    Indices,
    add_metrics,
    best_decode,
    threshold_decode,
)
from vlnsf_ray.simulator.forward import ForwardLink, Scores
from vlnsf_ray.spec.design import Round
from vlnsf_ray.spec.study import Study

# A codebook is drawn a piece at a time, so that memory does not grow with a round's length.
_SYMBOLS_AT_A_TIME = 64
_USERS_SYMBOLS_AT_A_TIME = 2**19


class RandomBatch:
    """Packets in flight: the message of each, and the metric of each of its M codewords."""

    def __init__(self, study: Study, s: float, count: int, rng: Generator) -> None:
        self._channel, self._s, self._rng = study.channel, s, rng
        self._link = ForwardLink(study.channel, rng, count, symbols.constellation)
        self.messages = rng.integers(2**study.requirement.bits, size=count)
        self.metrics = np.zeros((count, 2**study.requirement.bits))

    def receive(self, packets: Indices, each: Round) -> tuple[Flags, Flags]:
        """Send a round. Whether each of ``packets`` is accepted, and whether rightly."""
        channel, messages = self._channel, self.messages[packets]
        for block in self._link.blocks(packets, each):
            if isinstance(channel, Channel):
                self._send_users(channel, packets, block.uses)
            elif isinstance(channel, FadingModel | Awgn) and channel.alphabet == "gaussian":
                sizes, s = (self.metrics.shape[1], block.uses), self._s / block.noise
                self.metrics[packets] += symbols.gaussian_metrics(
                    self._rng, messages, *sizes, channel.snr, s, block.h, block.estimate
                )
            else:
                self._send(packets, block.uses, self._link.scores(block, self._s))
        estimate = threshold_decode(self.metrics, packets, each.gamma_dec)
        return estimate != NO_CODEWORD, estimate == messages

    def guesses_right(self, packets: Indices) -> Flags:
        """Whether the codeword sent has the highest metric, with no tie."""
        return np.asarray(best_decode(self.metrics, packets) == self.messages[packets])

    def _send(self, packets: Indices, count: int, scores: Scores) -> None:
        """``count`` data symbols from an alphabet of equally likely letters."""
        messages, letter_bits = self.metrics.shape[1], self._link.letter_bits
        shifts = np.arange(0, 9 - letter_bits, letter_bits, dtype=np.uint8)
        most = _SYMBOLS_AT_A_TIME >> max(letter_bits - 4, 0)
        for start in range(0, count, most):
            piece = min(count - start, most)
            length = -(-piece // shifts.size)
            size = packets.size * length * messages
            random_bytes = self._rng.bit_generator.random_raw(-(-size // 8)).view(np.uint8)
            codebook = random_bytes[:size].reshape(packets.size, length, messages)
            sent = codebook[np.arange(packets.size), :, self.messages[packets]]
            letters = (sent[:, :, None] >> shifts & 2**letter_bits - 1).reshape(packets.size, -1)
            add_metrics(self.metrics, packets, codebook, scores(letters[:, :piece].copy()))

    def _send_users(self, channel: Channel, packets: Indices, count: int) -> None:
        messages = self.metrics.shape[1]
        most = max(_USERS_SYMBOLS_AT_A_TIME // (packets.size * messages), 1)
        for start in range(0, count, most):
            piece = min(count - start, most)
            uses = packets.size * piece
            codebook = np.asarray(channel.draw_inputs(self._rng, uses * messages))
            sent = np.arange(uses) * messages + np.repeat(self.messages[packets], piece)
            outputs = np.repeat(channel.transmit(self._rng, codebook[sent]), messages, axis=0)
            scores = np.asarray(channel.metric(codebook, outputs), dtype=np.float64)
            if scores.shape != (uses * messages,) or not (scores < np.inf).all():
                raise InputError(
                    f'channel "{channel.kind}": metric must give one number for each channel use, '
                    "and neither NaN nor +inf, also for a symbol that was not sent"
                )
            self.metrics[packets] += scores.reshape(packets.size, piece, messages).sum(axis=1)
