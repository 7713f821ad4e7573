"""The command ``init``, and the study file that it writes."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from vlnsf_ray.errors import InputError, VlnsfError
from vlnsf_ray.views import output

_MODULATION = """\
# modulation = "16qam"        # or "64qam", "256qam", "gaussian"; default: "qpsk"
"""
_FADING = f"""\
snr_db = 10                   # mean symbol energy over noise variance at an antenna: Es/N0
# feedback_snr_db = inf       # default: the same as snr_db; inf is noiseless
# blocks_per_round = 2        # fading blocks in a round, each with its own pilots; default: 1
# diversity_branches = 2      # fades that last the whole packet; default: a new fade every block
# receive_antennas = 4        # default: 1
# feedback_antennas = 4       # default: 1
{_MODULATION}"""
_CHANNELS = {
    "biawgn": """\
snr_db = 0                    # symbol energy over noise variance: Es/N0 + 3.01 dB, not Eb/N0
# feedback_snr_db = inf       # default: the same as snr_db; inf is noiseless
""",
    "awgn": f"""\
snr_db = 0                    # mean symbol energy over noise variance: Es/N0, not Eb/N0
# feedback_snr_db = inf       # default: the same as snr_db; inf is noiseless
{_MODULATION}""",
    "rayleigh": _FADING,
    "rician": f"""\
k_factor = 3                  # line-of-sight power over scattered power, not in dB
{_FADING}""",
    "tdl": """\
profile = "TDLC300"           # or TDLA30, TDLB100; or A, B, C with delay_spread_ns
snr_db = 20                   # of a resource element, at each antenna
resource_blocks = 4           # a channel use is a resource element, and rounds are whole symbols
# feedback_snr_db = inf       # default: the same as snr_db; inf is noiseless
# doppler_hz = 100            # default: 0
# subcarrier_spacing_khz = 15 # default: 30
# receive_antennas = 4        # default: 1
# estimator = "perfect"       # default: "lmmse"
"""
    + _MODULATION,
    "bsc": """\
crossover = 0.05              # the chance that a symbol flips
# feedback_crossover = 0      # default: the same as crossover; 0 is noiseless
""",
    "bec": """\
erasure = 0.3                 # the chance that a symbol is erased
# feedback_erasure = 0        # default: the same as erasure; 0 is noiseless
""",
}
_STUDY = """\
# A study for `vlnsf run`. Any number under [channel] or [requirement] may instead be a list,
# [0, 3, 6], or a range, {{start = 0, stop = 6, step = 0.5}} or
# {{start = 1e-6, stop = 1e-2, count = 5, log = true}}. Each combination is then one study.

name = {name}
seed = 0

[channel]
kind = "{kind}"
{channel}\
# feedback_delay = 20         # idle channel uses between feedback and the next round; default: 0
{timing}
[requirement]
bits = 30                     # the payload
max_latency = 400             # the deadline, in channel uses
epsilon = 1e-5                # the highest error probability allowed
objective = "service_time"    # to minimise; or "delivery_time", "receiver_latency", "airtime"
# bound = "tight"             # default: "theorem1", the paper's bound

[search]
n_tot = "any"                 # channel uses a round; or "divisors" of max_latency, or numbers
# rounds = "variable"         # lets rounds differ in length; default: "uniform"
# multiple_of = 12            # forward lengths in whole OFDM symbols; default: 1
"""
# A grid fixes the length of a channel use, and its headers are whole symbols.
_TIMING = """\
# header_uses = 2             # forward channel uses a round that carry no data; default: 0
# uses_per_ms = 1000          # gives times in ms too, and allows max_latency_ms as the deadline
"""
# Study files beside this module. jobs/ has a link to each.
_EXAMPLES = ("nr-pusch", "nr-pdsch", "nr-urllc")


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path(
        "study.toml"
    ),
    channel: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help=f"{', '.join(_CHANNELS)}, pusch or pdsch. Default: biawgn."
        ),
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"A complete link instead: {', '.join(_EXAMPLES)}."),
    ] = None,
) -> None:
    """Write a commented study file to start from."""
    from vlnsf_ray.spec.campaign import name_of_file
    from vlnsf_ray.spec.values import choice

    name = json.dumps(name_of_file(file), ensure_ascii=False)
    if example is None and (channel or "").lower() in ("pusch", "pdsch"):
        example, channel = f"nr-{channel}", None
    if example is None:
        kind = choice("biawgn" if channel is None else channel, list(_CHANNELS), "--channel")
        text = _STUDY.format(
            name=name, kind=kind, channel=_CHANNELS[kind], timing=_TIMING * (kind != "tdl")
        )
    elif channel is None:
        example = choice(example, list(_EXAMPLES), "--example")
        text = Path(__file__).with_name(f"{example}.toml").read_text(encoding="utf-8")
        text = text.replace(f'name = "{example}"', f"name = {name}")
    else:
        raise InputError("--example and --channel both choose the link; remove one")
    if file.suffix.lower() == ".json":
        import tomllib

        text = json.dumps(tomllib.loads(text), indent=2) + "\n"
    _create(file, text)
    output.say(f"Wrote {file}. Edit it, then: vlnsf run {shlex.quote(str(file))}")


def _create(file: Path, text: str) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        stream = file.open("x", encoding="utf-8")
    except FileExistsError as error:
        raise InputError(f"{error.filename} already exists; give another name") from None
    except OSError as error:
        raise InputError(f"cannot create {file}: {error.strerror}; give another path") from None
    try:
        with stream:
            stream.write(text)
    except OSError as error:
        file.unlink()
        raise VlnsfError(f"cannot write {file}: {error.strerror}") from None
