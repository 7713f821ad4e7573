"""The code of a PDSCH or PUSCH: a transport block, cut into code blocks (TS 38.212 §6.2, §7.2).

The whole codeword is the circular buffers of the code blocks, one after the other.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.layouts import RoundLayout, TransportBlock
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.codes._trellis import Bits, Floats, Indices
from vlnsf_ray.codes.codec import REFUSED, Codec
from vlnsf_ray.codes.nr.codec import Settings, nr_codec
from vlnsf_ray.codes.nr.crc import CRC16, CRC24A, CRC24B, bit_remainders, remainders_of
from vlnsf_ray.codes.nr.graph import LiftedGraph
from vlnsf_ray.codes.nr.scrambling import gold_sequence
from vlnsf_ray.codes.soft_buffer import Channel, Flags, SoftBuffer


@lru_cache(maxsize=256)
def code_block_graph(block: TransportBlock) -> LiftedGraph:
    """The graph of each code block. The block's own CRC is shared out among several."""
    if block.code_blocks > 1:
        return LiftedGraph(block.base_graph, (block.bits + 24) // block.code_blocks, CRC24B)
    return LiftedGraph(block.base_graph, block.bits, CRC16 if block.crc_bits == 16 else CRC24A)


class TransportBlocks(Codec):
    """The code for a payload of ``bits``, in one ``block``.

    Without a ``block`` it stands in until ``for_layout`` gives it that of the first grant. The
    payload is repeated to fill the block, since the receiver knows nothing of the padding.
    """

    def __init__(self, settings: Settings, bits: int, block: TransportBlock | None = None) -> None:
        self._settings = settings
        self.block = block = block or TransportBlock(bits, 2 if bits <= 3824 else 1)
        graph = code_block_graph(block)
        self.code_block = nr_codec(settings, graph)
        size = block.code_blocks * graph.buffer_size
        super().__init__(bits, np.arange(size), size)
        self.seconds = block.code_blocks * self.code_block.seconds

    def description(self) -> dict[str, Any]:
        """Only what a ``[code]`` table may say. The row's other columns describe the block."""
        return {
            "kind": "nr",
            "decoder": self._settings.decoder,
            "iterations": self._settings.iterations,
        }

    def for_layout(self, first: RoundLayout, count: int) -> "TransportBlocks":
        assert first.allocation is not None
        return self.for_block(first.allocation.block)

    def for_block(self, block: TransportBlock) -> "TransportBlocks":
        return _sized(self._settings, self.bits, block)

    def soft_buffer(self, messages: Bits) -> SoftBuffer:
        return _TransportBuffer(self, messages)

    def padded(self, messages: Bits) -> Bits:
        """[packet, bit]: the transport blocks that carry ``messages``."""
        return messages.take(np.arange(self.block.bits) % self.bits, axis=1)

    def codewords(self, messages: Bits) -> Bits:
        blocks = self.padded(messages)
        if self.block.code_blocks > 1:
            crcs = remainders_of(blocks, bit_remainders(self.block.bits + 24, CRC24A))
            blocks = np.hstack(
                [blocks, (crcs[:, None] >> np.arange(23, -1, -1) & 1).astype(np.uint8)]
            )
        segments = blocks.reshape(-1, self.code_block.bits)
        return self.code_block.codewords(segments).reshape(len(messages), self.size)

    def places(self, count: int, sent: int = 0, rv: int = 0, bits_per_symbol: int = 1) -> Indices:
        """The ``count`` bits of one slot, which §5.4.2.1 shares out among the code blocks."""
        blocks, own = self.block.code_blocks, self.code_block
        fewer, longer = divmod(count // bits_per_symbol, blocks)
        counts = (bits_per_symbol * (fewer + (r >= blocks - longer)) for r in range(blocks))
        return np.concatenate(
            [r * own.size + own.places(e, 0, rv, bits_per_symbol) for r, e in enumerate(counts)]
        )

    def decode_whole(self, llrs: NDArray[Any], enough: float, floor: float) -> tuple[Bits, Floats]:
        held = DecodedBlocks(self, len(llrs))
        confidence = held.decode(llrs)
        return held.transport_blocks[:, : self.bits], confidence * np.inf


_sized = lru_cache(maxsize=32)(TransportBlocks)


class DecodedBlocks:
    """The latest decision on each code block of some packets. One that has decoded is kept."""

    def __init__(self, codec: TransportBlocks, packets: int) -> None:
        self._codec, blocks = codec, codec.block.code_blocks
        self._segments = np.zeros((packets, blocks, codec.code_block.bits), np.uint8)
        self._are_decoded = np.zeros((packets, blocks), np.bool_)

    @property
    def transport_blocks(self) -> Bits:
        return self._segments.reshape(len(self._segments), -1)[:, : self._codec.block.bits]

    def decode(self, soft: NDArray[Any]) -> Floats:
        """Decode the other code blocks. Returns the confidences, as ``Codec.decode_checked``."""
        own, waiting = self._codec.code_block, ~self._are_decoded
        buffers = soft.reshape(*waiting.shape, own.size)
        buffers = buffers.reshape(-1, own.size) if waiting.all() else buffers[waiting]
        confidence = np.full(waiting.shape, np.inf)
        self._segments[waiting], confidence[waiting] = own.decode_checked(buffers, np.inf, -np.inf)
        self._are_decoded, whole = confidence > 0, confidence.min(axis=1)
        if self._codec.block.code_blocks > 1:
            joined = self._segments.reshape(len(soft), -1)
            is_refused = (whole > 0) & (
                remainders_of(joined, bit_remainders(joined.shape[1], CRC24A)) != 0
            )
            # One code block is wrong, and nothing shows which.
            whole[is_refused], self._are_decoded[is_refused] = REFUSED, False
        return np.asarray(whole)

    def keep(self, packets: Flags) -> None:
        self._segments, self._are_decoded = self._segments[packets], self._are_decoded[packets]


class _TransportBuffer(SoftBuffer):
    def __init__(self, codec: TransportBlocks, messages: Bits) -> None:
        super().__init__(codec, messages)
        self._blocks, self._held = codec, DecodedBlocks(codec, len(messages))
        # The scrambling of the round's bits that are still to send.
        self._flips = np.empty(0, np.uint8)
        # False in a round whose grant was missed.
        self._has_news = False

    def begin_round(self, layout: RoundLayout, count: int, bits_per_symbol: int) -> None:
        assert layout.allocation is not None
        versions = layout.allocation.versions
        self._has_news = bool(versions)
        if versions:
            each = count // len(versions)
            self._places = np.concatenate(
                [self._blocks.places(each, 0, rv, bits_per_symbol) for rv in versions]
            )
            self._flips = np.tile(gold_sequence(each), len(versions))

    def transmit(self, count: int, channel: Channel) -> None:
        flips, self._flips = np.split(self._flips, [count])

        def scrambled(bits: Bits) -> Singles:
            llrs = channel(bits ^ flips)
            llrs *= 1 - f32(2) * flips
            return llrs

        super().transmit(count, scrambled)

    def decode(self, enough: float, floor: float) -> tuple[Floats, Flags]:
        confidence = (
            self._held.decode(self._soft) if self._has_news else np.full(len(self._soft), -np.inf)
        )
        is_right = self._held.transport_blocks == self._blocks.padded(self._messages)
        return confidence, np.asarray(is_right.all(axis=1))

    def keep(self, packets: Flags) -> None:
        super().keep(packets)
        self._held.keep(packets)
