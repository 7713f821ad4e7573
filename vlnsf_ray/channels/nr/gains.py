"""The gains of each resource element of a packet's slots, after maximum-ratio combining."""

from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels import simd
from vlnsf_ray.channels.fades import Indices, SymbolGains
from vlnsf_ray.channels.layouts import Allocation
from vlnsf_ray.channels.nr.slots import Packet, Slot
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.channels.tdl._gain_kernels import TILE, add_product
from vlnsf_ray.channels.tdl.estimators import block_lengths
from vlnsf_ray.jit import inline, kernel

_Matrix = NDArray[np.complex64]


def data_elements(each: Allocation) -> tuple[Indices, Indices]:
    """The symbol and the subcarrier of each data element of one slot, in the order of sending."""
    is_data = np.ones((each.symbols, 12 * each.prbs), np.bool_)
    # Pilots lie on even subcarriers. A second CDM group leaves the odd ones empty.
    is_data[list(each.dmrs), :: 2 if each.cdm_groups == 1 else 1] = False
    symbols, subcarriers = np.nonzero(is_data)
    return symbols.copy(), subcarriers.copy()


def group_lengths(each: Allocation) -> list[int]:
    """The data symbols in each group of a round. No group spans two slots."""
    return block_lengths(each.data_elements) * len(each.starts)


class _Field(NamedTuple):
    """E, ``firsts`` and T of an ``Estimate``, or the like of the true channel, for the kernel."""

    frequency: _Matrix
    firsts: Indices
    time: Singles


class _Tables(NamedTuple):
    """A slot in single precision, which all packets share."""

    truth: _Field
    seen: _Field
    of_fades: _Matrix
    of_noise: Singles
    symbols: Indices
    subcarriers: Indices
    trust: Singles


def _tables(slot: Slot) -> _Tables:
    def field(
        frequency: NDArray[np.complex128], firsts: Indices, time: NDArray[np.float64]
    ) -> _Field:
        return _Field(
            np.array(frequency, np.complex64, order="C"), firsts, np.array(time, f32, order="C")
        )

    symbols, subcarriers = data_elements(slot.allocation)
    truth = field(slot.frequency, np.zeros(len(slot.frequency), np.int64), slot.time)
    if (own := slot.estimate) is None:
        unused = np.empty((0, 0), np.complex64), np.empty((0, 0), f32)
        return _Tables(truth, truth, *unused, symbols, subcarriers, np.ones(symbols.size, f32))
    return _Tables(
        truth,
        field(own.frequency, own.firsts, own.time),
        np.array(own.of_fades, np.complex64, order="C"),
        own.of_noise.astype(f32),
        symbols,
        subcarriers,
        (1 / own.assumed_noise[symbols, subcarriers]).astype(f32),
    )


@lru_cache(maxsize=16)
def _tables_of(packet: Packet) -> tuple[list[_Tables], list[tuple[int, slice]]]:
    """The tables of each slot, and the slot and the data elements of each group."""
    tables, groups = list(map(_tables, packet.slots)), []
    for number, each in enumerate(tables):
        ends = list(accumulate(block_lengths(each.symbols.size), initial=0))
        groups += [(number, slice(*pair)) for pair in pairwise(ends)]
    return tables, groups


class SlotGains:
    """The ``ChannelEstimator`` of packets with the ``entries`` of ``SlotFades``."""

    def __init__(self, packet: Packet, entries: Singles) -> None:
        self._packet, self._entries, self._shapes = packet, entries, packet.shapes
        self._tables, self._groups = _tables_of(packet)
        self._firsts = list(
            accumulate((across * along for across, along in self._shapes), initial=0)
        )
        # The slot and the packets of the last call, with their coefficients.
        self._kept: tuple[int, Indices, Singles, Singles] | None = None

    def __call__(self, number: int, packets: Indices | None) -> SymbolGains:
        packets = np.arange(self._entries.shape[-1]) if packets is None else packets
        slot, elements = self._groups[number]
        if (
            self._kept is None
            or self._kept[0] != slot
            or not np.array_equal(self._kept[1], packets)
        ):
            self._kept = slot, packets, *self._coefficients(slot, packets)
        own, (g, c) = self._tables[slot], self._kept[2:]
        rows = simd.aligned_empty((own.trust[elements].size, 3, g.shape[-1]))
        places = own.symbols[elements], own.subcarriers[elements]
        _combine(own.truth, g, own.seen, c, c is g, *places, rows)
        return SymbolGains(rows, own.trust[elements])

    def _coefficients(self, slot: int, packets: Indices) -> tuple[Singles, Singles]:
        """g and the slot's c, as [j, i, re or im, antenna, packet], padded to whole tiles."""
        lanes = np.append(packets, np.full(-packets.size % TILE, packets[-1]))

        def part(number: int) -> Singles:
            chosen = self._entries[self._firsts[number] : self._firsts[number + 1]].take(
                lanes, axis=-1
            )
            return chosen.reshape(*self._shapes[number], *chosen.shape[1:])

        g, own = part(0), self._tables[slot]
        if not self._packet.propagation.fades:
            g[:, :, 0], g[:, :, 1] = 1, 0
        if not own.of_noise.size:
            return g, g
        c = part(slot + 1) * own.of_noise[:, :, None, None, None]
        add_product(own.of_fades, *(x.reshape(-1, 1, 2, x[0, 0, 0].size) for x in (g, c)))
        return g, c


@inline
def _at_symbol(x: Singles, time: Singles, antenna: int, first: int, out: Singles) -> None:
    """``out[j, re or im]`` = Σ_i ``time[i]``·``x[j, i]``, for one antenna and one tile."""
    for j in range(x.shape[0]):
        for part in range(2):
            target = out[(2 * j + part) * TILE :]
            for lane in range(TILE):
                target[lane] = f32(0)
            for i in range(time.size):
                source, factor = x[j, i, part, antenna, first:], time[i]
                for lane in range(TILE):
                    target[lane] += factor * source[lane]


@inline
def _at_subcarrier(field: _Field, subcarrier: int, at_symbol: Singles, out: Singles) -> None:
    """``out[re or im]`` = Σ_j E[subcarrier, j]·``at_symbol[j]``."""
    for lane in range(2 * TILE):
        out[lane] = f32(0)
    for j in range(field.frequency.shape[1]):
        a, b = field.frequency[subcarrier, j].real, field.frequency[subcarrier, j].imag
        source = at_symbol[2 * TILE * (field.firsts[subcarrier] + j) :]
        for lane in range(TILE):
            i, q = source[lane], source[TILE + lane]
            out[lane] += a * i - b * q
            out[TILE + lane] += a * q + b * i


@kernel
def _combine(
    truth: _Field,
    g: Singles,
    seen: _Field,
    c: Singles,
    is_perfect: bool,
    symbols: Indices,
    subcarriers: Indices,
    out: Singles,
) -> None:
    """Fill ``out[element, row, packet]`` with the gains Re t, Im t and b that ``fades`` defines."""
    of_truth, of_seen = np.empty(2 * TILE * len(g), f32), np.empty(2 * TILE * len(c), f32)
    h, estimate = np.empty(2 * TILE, f32), np.empty(2 * TILE, f32)
    sums = np.empty(3 * TILE * symbols.size, f32)
    for first in range(0, out.shape[2], TILE):
        sums[:] = 0
        for antenna in range(g.shape[3]):
            for k in range(symbols.size):
                if k == 0 or symbols[k] != symbols[k - 1]:
                    _at_symbol(g, truth.time[symbols[k]], antenna, first, of_truth)
                    if not is_perfect:
                        _at_symbol(c, seen.time[symbols[k]], antenna, first, of_seen)
                _at_subcarrier(truth, subcarriers[k], of_truth, h)
                if not is_perfect:
                    _at_subcarrier(seen, subcarriers[k], of_seen, estimate)
                assumed, own = h if is_perfect else estimate, sums[3 * TILE * k :]
                for lane in range(TILE):
                    a, b, i, q = assumed[lane], assumed[TILE + lane], h[lane], h[TILE + lane]
                    own[lane] += a * i + b * q
                    own[TILE + lane] += a * q - b * i
                    own[2 * TILE + lane] += a * a + b * b
        for k in range(symbols.size):
            true_i, true_q, norms = out[k, 0, first:], out[k, 1, first:], out[k, 2, first:]
            own = sums[3 * TILE * k :]
            for lane in range(TILE):
                norm = np.sqrt(own[2 * TILE + lane] + f32(1e-20))
                true_i[lane], true_q[lane], norms[lane] = (
                    own[lane] / norm,
                    own[TILE + lane] / norm,
                    norm,
                )
