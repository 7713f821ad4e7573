"""True answers to the keys and values of Sionna, MATLAB's 5G Toolbox and srsRAN.

The nearest spelling of such a word is often another quantity, and would run another link. Words are
matched in lower case, without spaces, hyphens and underscores.
"""

import re

_ON_GRANTS = 'on channel.kind = "pdsch" or "pusch"'
_ONE_SENDER = (
    "the model has one transmit antenna and one layer; remove it. receive_antennas is another "
    "quantity, which also adds array gain"
)
_KEYS = {
    r"(n|nof|num)?(transmit|tx)(ant|antennas?|ports)|ntx(ants)?": _ONE_SENDER,
    r"numutant|nofantennasdl": _ONE_SENDER,
    r"(n|nof|num)?(layers|streams(pertx)?)|(max)?rank|precod(er|ing)|tpmi": _ONE_SENDER,
    r"(n|nof|num)?(rx(ant|antennas?)|receiveant(enna)?s)|nrx(ants)?|numbsant|nofantennasul": (
        "write channel.receive_antennas"
    ),
    r"(rms)?delayspread(s|us)?": (
        "write channel.delay_spread_ns, which is in ns: 300e-9 s or 0.3 µs is 300"
    ),
    r"(path|tap)?delays(s|us)?|tau": (
        "write channel.delays_ns, which is in ns, and not in seconds, samples or delay spreads"
    ),
    r"(path|tap|mean)?powers|(average)?pathgains|pdp|attenuations?(db)?": (
        "write channel.powers_db, which is 10·log10 of each power: a weaker tap is more negative"
    ),
    r"delayprofile|channelmodel|tdlmodel": "write channel.profile",
    r"(max(imum)?)?doppler(shift|frequency|spread)?|fd": (
        "write channel.doppler_hz, the largest shift in Hz; or speed_kmh with carrier_ghz"
    ),
    r"(min|max|ue|ut)?(speed|velocity)(ms|mps)?": (
        "write channel.speed_kmh, which is 3.6 times m/s, with carrier_ghz"
    ),
    r"carrier(freq|frequency)(hz|mhz)?|centerfrequency|fc|dlarfcn": (
        "write channel.carrier_ghz, which is in GHz, with speed_kmh. It only sets the Doppler shift"
    ),
    r"subcarrierspacing(hz)?|(common)?scs": "write channel.subcarrier_spacing_khz, which is in kHz",
    r"numerology|mu": "write channel.subcarrier_spacing_khz, which is 15·2^µ: numerology 1 is 30",
    r"nsize(grid|bwp)|(n|nof|num)p?rbs?|numresourceblocks": "write channel.resource_blocks",
    r"fftsize|nfft|(n|num)subcarriers": (
        "write channel.resource_blocks, which is the used subcarriers over 12"
    ),
    r"(channel)?bandwidth(mhz|hz)?": (
        "write channel.resource_blocks: 20 MHz is 106 at 15 kHz, and 51 at 30 kHz"
    ),
    r"no|n0|noisevar(iance)?|noisepower": "write channel.snr_db, which is −10·log10 of that noise",
    r"cyclicprefix(length)?|cp": "the cyclic prefix is always the normal one; remove it",
    r"mimocorrelation|spatialcorr(elation)?|rxcorrmat": "antennas fade independently; remove it",
    r"(target)?code?(ing)?rate": (
        "the rate follows from requirement.bits and the length of a round, or from a grant's mcs"
    ),
    r"numbitspersymbol|modulationorder|qm": 'write channel.modulation, such as "16qam" for 4 bits',
    r"mcsindex|(min|max)uemcs": f"write search.mcs, or a grant's mcs, {_ON_GRANTS}",
    r"repetitions?|(pdsch|pusch)?aggregationfactor|(number|num)ofrepetitions|repk": (
        f"repetitions are a key of [search] or of a grant, {_ON_GRANTS}. Elsewhere send a longer "
        "round"
    ),
    r"mappingtype": f"write channel.mapping, {_ON_GRANTS}",
    r"numcdmgroupswithoutdata": f"write cdm_groups, under [search] or in a grant, {_ON_GRANTS}",
    r"dmrs(configuration|config)?type|dmrslength": "DMRS is always of type 1, in single symbols",
    r"transformprecoding|dftsofdm": "the waveform is always CP-OFDM; remove it",
    r"(intra|inter)?(slot)?frequencyhopping": (
        "a grant does not hop, but each has its own first_prb"
    ),
    r"tbs|tbsize|transportblock(size|length)": (
        "write requirement.bits, the payload without its CRC"
    ),
    r"maxnofharqretxs|maxharqretx|maxretransmissions": (
        "write search.max_rounds, which counts the first transmission too"
    ),
    r"(n|nof|num)harqprocesses": "one packet is sent at a time; remove it",
    r"rvseq(uence)?": "write code.redundancy_versions",
    r"num(bp)?iter(ations)?|max(imum)?(num|ldpc)?iter(ations?)?(count)?|puschdecmaxiterations": (
        "write code.iterations. They are layered, so 10 are about 20 that flood, as Sionna's do"
    ),
    r"cnupdate|cntype|(ldpcdecoding)?algorithm": 'write code.decoder, "sum-product" or "min-sum"',
    r"reliability": "write requirement.epsilon, which is 1 − reliability",
}
_VALUES = {
    r"offset(minsum|ms)|oms": 'an offset is not modelled; "min-sum" is normalised by ¾ instead',
    r"boxplus(phi)?|bp|(layered)?beliefpropagation": 'that rule is "sum-product"',
    r"normali[sz]edminsum|nms": 'write "min-sum", which is normalised by ¾',
    r"ls|leastsquares|practical": f'"averaged" is the nearest, {_ON_GRANTS}',
    r"turbo|reedsolomon|bch|reedmuller": "that code is not built in; it can be a code of your own",
    r"cdl[a-e]?|um[ai]|rma": 'that model is not built in; "tdl" has the tapped delay lines',
}


def _answer(table: dict[str, str], word: str) -> str | None:
    letters = re.sub(r"[\s_-]", "", word[:100]).lower()
    return next((text for pattern, text in table.items() if re.fullmatch(pattern, letters)), None)


def answer_to_key(key: str) -> str | None:
    """What to write for another tool's ``key``, or why there is nothing to write."""
    return _answer(_KEYS, key)


def answer_to_value(value: str) -> str | None:
    """As ``answer_to_key``, for the name of a decoder, an estimator, a code or a channel."""
    return _answer(_VALUES, value)
