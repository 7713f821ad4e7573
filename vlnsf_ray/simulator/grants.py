"""HARQ on a PDSCH or PUSCH, grant by grant: the PDCCH, the data, the decoder and the PUCCH."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.random import Generator

from vlnsf_ray.channels.nr.channel import Pdsch, SharedChannel
from vlnsf_ray.codes.codec import build_codec
from vlnsf_ray.codes.nr.scrambling import gold_sequence
from vlnsf_ray.codes.nr.transport_block import DecodedBlocks, TransportBlocks
from vlnsf_ray.simulator.counts import Counts, Fate
from vlnsf_ray.simulator.decoder import Flags
from vlnsf_ray.simulator.slot_clock import rounds_sent
from vlnsf_ray.simulator.slot_link import draw_taps, slot_link
from vlnsf_ray.simulator.symbols import complex_noise
from vlnsf_ray.spec.grant import Grant
from vlnsf_ray.spec.study import Study

_NEXT_VERSION = {0: 2, 2: 3, 3: 1, 1: 0}
_GAINS_A_BATCH = 2**20


class GrantSender:
    """Sends packets on ``grants``."""

    def __init__(self, study: Study, grants: Sequence[Grant]) -> None:
        assert isinstance(study.channel, SharedChannel) and study.code is not None
        self._channel, self._grants = study.channel, grants
        self._rounds = rounds_sent(study.channel, grants)
        codec = build_codec(study.code, study.requirement.bits, study.channel)
        assert isinstance(codec, TransportBlocks)
        self._codec = codec.for_block(study.channel.grant_link.block(grants[0]))
        self.seconds = self._codec.seconds
        self._symbols = np.array(
            [
                sent.start + 14 * slot + k
                for grant, sent in zip(grants, self._rounds, strict=True)
                for slot in range(grant.repetitions)
                for k in range(grant.symbols)
            ]
        )
        gains = max(12 * each.prbs * each.symbols for each in grants)
        gains += len(study.channel.taps.delays) * self._symbols.size
        self.packets_in_memory = _GAINS_A_BATCH // (study.channel.antennas * gains)

    def send(self, count: int, rng: Generator) -> Counts:
        """Packets that miss the same PDCCHs go together."""
        has_pdcch = [each.has_pdcch for each in self._rounds]
        misses = (rng.random((count, len(has_pdcch))) < self._channel.grant_loss) & has_pdcch
        patterns, counts = np.unique(misses, axis=0, return_counts=True)
        groups = zip(patterns, counts.tolist(), strict=True)
        return reduce(Counts.__add__, (self._send(*each, rng) for each in groups))

    def _send(self, misses: Flags, count: int, rng: Generator) -> Counts:
        channel, codec, rounds = self._channel, self._codec, len(self._grants)
        messages = rng.integers(2, size=(count, codec.bits), dtype=np.uint8)
        codewords, soft = codec.codewords(messages), np.zeros((count, codec.size))
        taps, held = draw_taps(channel, self._symbols, count, rng), DecodedBlocks(codec, count)
        fate = np.full(count, Fate.TIMEOUT)
        tau_tx, tau_rx, heard = np.zeros((3, count), dtype=np.int64)
        decoded, right = np.zeros((2, count), dtype=np.bool_)
        sending = listening = np.arange(count)
        knows_size = False
        for nu, (grant, sent) in enumerate(zip(self._grants, self._rounds, strict=True), start=1):
            tau_tx[sending] = tau_rx[listening] = heard[listening] = nu
            is_heard = not misses[nu - 1]
            knows_size |= is_heard and channel.grant_link.mcs(grant.mcs).rate is not None
            if is_heard and knows_size and listening.size:
                link, rv = slot_link(channel, grant), grant.rv
                flips = gold_sequence(link.coded_bits)
                for slot in range(grant.repetitions):
                    first = np.searchsorted(self._symbols, sent.start + 14 * slot)
                    places = codec.places(link.coded_bits, 0, rv, link.bits_per_symbol)
                    own = taps[listening, :, :, first : first + grant.symbols]
                    llrs = link.llrs(codewords[listening][:, places] ^ flips, own, rng)
                    np.add.at(soft, (listening[:, None], places), np.where(flips, -llrs, llrs))
                    rv = _NEXT_VERSION[rv]
                decoded[listening] = held.decode(soft[listening]) > 0
                right[listening] = np.all(
                    held.transport_blocks == codec.padded(messages[listening]), axis=1
                )
            if nu == rounds:
                break
            stops = self._reads_ack(grant, decoded[sending], is_heard, rng)
            abandoned = sending[stops & ~decoded[sending]]
            fate[abandoned], tau_rx[abandoned] = Fate.FALSE_ACK, nu + 1
            sending = sending[~stops]
            goes_on = np.isin(listening, sending) & ~decoded[listening]
            held.keep(goes_on)
            listening = listening[goes_on]
        fate[decoded] = Fate.UNDETECTED
        fate[right & decoded] = Fate.DELIVERED
        return Counts.of(rounds, fate, tau_tx, tau_rx, heard)

    def _reads_ack(self, grant: Grant, decoded: Flags, answers: bool, rng: Generator) -> Flags:
        """Whether the gNB ends each packet. A UE that missed the PDCCH ``answers`` nothing."""
        channel = self._channel
        if not isinstance(channel, Pdsch):
            return decoded
        acks, nacks = decoded & answers, ~decoded & answers
        if channel.feedback_p_sc is not None and channel.feedback_p_cs is not None:
            chances = np.where(acks, 1 - channel.feedback_p_sc, channel.feedback_p_cs)
            return np.asarray(rng.random(decoded.size) < chances)
        if grant.gamma_f is None:
            return acks
        shape = decoded.size, (channel.feedback_antennas or 1) * grant.pucch_symbols
        # After the correlation with a cyclic shift, over the 12 subcarriers of a PRB.
        signal = np.sqrt(12 * channel.feedback_snr) * complex_noise(rng, shape)
        on_ack, on_nack = (
            np.sum(np.abs(is_sent[:, None] * signal + complex_noise(rng, shape)) ** 2, axis=1)
            for is_sent in (acks, nacks)
        )
        return np.asarray((on_ack > on_nack) & (on_ack > grant.gamma_f))
