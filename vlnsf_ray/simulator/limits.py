"""How much the simulator takes on. Of a random code, all 2^bits codewords are scored."""

import math

from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.custom import Channel
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.nr.channel import SharedChannel
from vlnsf_ray.channels.tdl.channel import Tdl
from vlnsf_ray.errors import InputError
from vlnsf_ray.simulator.forward import letter_bits
from vlnsf_ray.spec.design import AnyDesign, Design
from vlnsf_ray.spec.grant import GrantDesign
from vlnsf_ray.spec.study import Study

MAX_BITS = 20
MAX_BITS_WITHOUT_TABLES = 12
MAX_PACKETS = 10**9

# The default aims at this many codeword symbols, which take a few seconds.
_WORK, _WORK_WITHOUT_TABLES = 2e10, 2e8
# Sending a symbol costs about as much as scoring it for this many codewords.
_OVERHEAD, _OVERHEAD_WITHOUT_TABLES = 512, 4
# For a real code: the seconds aimed at, the decodings of a packet, and the seconds of one score.
_SECONDS, _DECODINGS, _SCORE_SECONDS = 5.0, 2, 3e-8
# On a grid: the complex gains that a batch holds, and the pilots or OFDM symbols of a covariance.
_GAINS_A_BATCH, _LARGEST_COVARIANCE = 2**22, 4096
# A grant's estimate and LLRs cost about as much as scoring letters of this many bits.
_BITS_OF_A_GRANT = 3
_FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT = 100, 100_000


def _draws_every_symbol(study: Study) -> bool:
    """Whether each codeword's symbols are drawn and scored one by one, without a table."""
    channel = study.channel
    is_gaussian = isinstance(channel, FadingModel | Awgn) and channel.alphabet == "gaussian"
    return is_gaussian or isinstance(channel, Channel)


def check_payload(study: Study) -> None:
    """Refuse a payload whose codewords are too many to score."""
    bits = study.requirement.bits
    most = MAX_BITS_WITHOUT_TABLES if _draws_every_symbol(study) else MAX_BITS
    if bits > most and study.code is None:
        raise InputError(
            f"requirement.bits: {bits} is too large to simulate, as the decoder scores all "
            f"2^{bits} codewords; the limit on this channel is {most} bits. Try --set "
            "requirement.bits=8, with gamma_dec lower by 0.69 nats for each bit removed"
        )


def check_grid(study: Study, design: AnyDesign) -> None:
    """Refuse a design whose covariance matrices are too large to factor for every batch."""
    if isinstance(design, GrantDesign):
        return _check_filters(study, design)
    if not isinstance(channel := study.channel, Tdl):
        return
    sizes = {
        "pilots": sum(each.n_p for each in design.schedule) * channel.needs_pilots,
        "OFDM symbols": sum(each.n for each in design.schedule) // channel.round_unit,
    }
    for name, size in sizes.items():
        if size > _LARGEST_COVARIANCE:
            raise InputError(
                f"the design has {size:,} {name} in all, and the simulator takes at most "
                f"{_LARGEST_COVARIANCE:,}; give fewer, or use evaluate"
            )


def _check_filters(study: Study, design: GrantDesign) -> None:
    assert isinstance(study.channel, SharedChannel)
    for nu, each in enumerate(design.schedule, start=1):
        pilots = 6 * each.prbs * len(study.channel.grant_link.dmrs(each.symbols))
        weights = pilots * 12 * each.prbs * each.symbols
        if weights > _LARGEST_COVARIANCE**2 and study.channel.estimator != "perfect":
            most = int(each.prbs * _LARGEST_COVARIANCE / math.sqrt(weights))
            raise InputError(
                f"schedule[round {nu}].prbs: the simulator weighs every pilot for every resource "
                f"element, which {each.prbs} PRBs make too slow; give at most {most}, or use "
                "evaluate"
            )


def packets_in_memory(study: Study, design: Design) -> int:
    """The most packets that a batch can hold the gains of."""
    if not isinstance(channel := study.channel, Tdl):
        return MAX_PACKETS
    uses = sum(each.n for each in design.schedule)
    gains = channel.antennas * (2 * uses + len(channel.taps.delays) * uses // channel.round_unit)
    return max(_GAINS_A_BATCH // gains, 1)


def for_prediction(study: Study, packets: int | None) -> Study:
    """``study``, with a prediction that counts errors held to about as many as ``packets``.

    Left alone it would count until it showed the target, which can take days.
    """
    if study.code is None or study.code.has_true_odds(study.channel) or study.search.max_packets:
        return study
    most = 2 * (packets or default_packets(study, study.requirement.max_latency))
    return study.changed(search=study.search.model_copy(update={"max_packets": most}))


def default_packets(study: Study, channel_uses: float) -> int:
    """A round number of packets that take a few seconds, if each takes ``channel_uses``."""
    channel, bits, uses = study.channel, study.requirement.bits, max(channel_uses, 1)
    # Every letter is scored at every antenna.
    antennas = channel.antennas if isinstance(channel, FadingModel) else 1
    scores = antennas << (_BITS_OF_A_GRANT if channel.has_grants else letter_bits(channel))
    if study.code is not None:
        from vlnsf_ray.codes.codec import build_codec

        decoding = _DECODINGS * build_codec(study.code, bits, channel).seconds
        affordable = _SECONDS / (decoding + _SCORE_SECONDS * scores * uses)
    else:
        work, overhead = _WORK, _OVERHEAD
        if _draws_every_symbol(study):
            work, overhead = _WORK_WITHOUT_TABLES, _OVERHEAD_WITHOUT_TABLES
        affordable = work / max(scores / 4, 1) / ((2**bits + overhead) * uses)
    packets = int(min(max(affordable, _FEWEST_BY_DEFAULT), _MOST_BY_DEFAULT))
    return packets - packets % int(10 ** math.floor(math.log10(packets)))
