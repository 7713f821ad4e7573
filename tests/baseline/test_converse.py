"""The shortest length that a converse allows."""

import math

import pytest

from tests.oracles.studies import make_study
from vlnsf_ray.baseline.biawgn import BiAwgnCodes
from vlnsf_ray.baseline.converse import converse_blocklength, shortest_allowed
from vlnsf_ray.channels.biawgn import BiAwgn


# The meta-converse as the routines of gdurisi/fbl-notes print it, for 30 bits at 0 dB.
@pytest.mark.parametrize(("blocklength", "converse"), [(100, 1.204e-3), (130, 2.544e-6)])
def test_the_converse_length_matches_published_values(blocklength, converse):
    assert shortest_allowed(BiAwgn(snr_db=0), 30, 1.05 * converse, 140) == blocklength
    assert shortest_allowed(BiAwgn(snr_db=0), 30, 0.95 * converse, 140) == blocklength + 1


@pytest.mark.parametrize(("snr_db", "bits", "epsilon"), [(50, 8, 1e-9), (3, 1, 0.6), (6, 4, 1e-3)])
@pytest.mark.slow
def test_the_converse_length_is_the_first_that_a_scan_allows(snr_db, bits, epsilon):
    codes = BiAwgnCodes(snr_db)
    first = next(n for n in range(1, 40) if codes.log_converse(n, bits) <= math.log(epsilon))
    assert shortest_allowed(BiAwgn(snr_db=snr_db), bits, epsilon, 40) == first


@pytest.mark.parametrize("achievable", [None, 30])
def test_perfect_codes_meet_the_converse_of_the_binary_channels(achievable):
    hamming = 1 - 0.99**7 - 7 * 0.01 * 0.99**6
    # An eighth bit only ties where the Hamming code errs, and so gains nothing.
    for slack, length in ((1, 7), (0.999, 9)):
        study = make_study("bsc", crossover=0.01, bits=4, epsilon=slack * hamming)
        assert converse_blocklength(study, achievable) == length
    repetition = make_study("bec", erasure=0.5, bits=1, epsilon=2.0**-10)
    assert converse_blocklength(repetition, achievable) == 9
    assert converse_blocklength(make_study("bsc", crossover=0, bits=12), achievable) == 12


def test_no_length_without_a_converse_or_past_the_deadline():
    assert converse_blocklength(make_study("rayleigh", snr_db=10), 70) is None
    for deadline, length in ((8, None), (9, 9)):
        study = make_study("bec", erasure=0.5, bits=1, epsilon=2.0**-10, max_latency=deadline)
        assert converse_blocklength(study, None) == length
