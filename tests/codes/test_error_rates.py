"""Frame error rates. `make validate` runs all the reference codes, with many more packets."""

import numpy as np
import pytest
from scipy.special import expit

from tests.codes.oracles import LTE, REFERENCE, codec_of, frame_errors


@pytest.mark.slow
@pytest.mark.parametrize("reference", [each for each in REFERENCE if each[-1] > 1e-2])
def test_the_reference_codes(reference):
    generators, termination, bits, length, snr_db, known = reference
    codec = codec_of(generators, bits, termination)
    averaged, counted, scatter = frame_errors(codec, snr_db, length, round(400 / known))
    assert averaged == pytest.approx(known, rel=0.08)
    assert abs(counted - averaged) < 3.5 * scatter


@pytest.mark.parametrize("channel", ["bsc", "bec"])
def test_averaged_posteriors_agree_with_counted_errors_where_ties_abound(channel):
    codec, rng = codec_of(LTE, 30), np.random.default_rng(0)
    messages = rng.integers(0, 2, (3000, 30))
    signs = 1 - 2.0 * codec.encode(messages, 70)
    if channel == "bsc":
        llrs = np.where(rng.random(signs.shape) < 0.1, -signs, signs) * np.log(9)
    else:
        llrs = np.where(rng.random(signs.shape) < 0.5, 0, signs * np.inf)
    log_odds, right = codec.confidences(llrs, [70], messages, enough=20)
    chance = expit(-log_odds)
    assert chance.sum() > 200
    assert abs((~right).sum() - chance.sum()) < 3.5 * np.sqrt((chance * (1 - chance)).sum())
