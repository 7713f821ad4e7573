"""Reference values, computed by quadrature with no sampling.

They are good to about 0.1% in times and 1% in epsilon. The payload is 30 bits and the latency
limit 400 channel uses, unless an entry says otherwise.
"""

from math import inf


def _design(kind, snr_db, feedback_snr_db, frame, gamma_f, gamma_dec, figures, **more):
    link = {"kind": kind, "snr_db": snr_db, "feedback_snr_db": feedback_snr_db}
    thresholds = {"gamma_f": gamma_f, "gamma_dec": gamma_dec, "q": more.pop("q", 1.0)}
    design = dict(zip(("n_tot", "n_f", "n_p"), frame, strict=True)) | thresholds
    return link | more, design, figures


# (study, design, (service time, receiver latency, epsilon)), by Theorem 1.
DESIGNS = [
    _design("biawgn", 0, 0, (50, 9, 0), -1.65, 30.2, (140.99, 136.13, 9.737e-6)),
    _design("biawgn", 0, inf, (16, 1, 0), None, 30.7, (106.60, 106.60, 9.250e-6)),
    _design("biawgn", 0, 0, (25, 3, 0), -0.4, 22.0, (86.585, 85.238, 0.10097), q=0.975),
    _design(
        "biawgn", 3, 3, (40, 5, 0), -2.0, 52.0, (140.16, 137.36, 4.634e-3), bits=64, max_latency=160
    ),
    _design("rayleigh", 10, 10, (50, 6, 7), 62.3, 35.4, (69.591, 60.313, 1.0014e-5)),
    _design("rayleigh", 10, inf, (16, 1, 2), None, 35.5, (47.924, 47.924, 1.0266e-5)),
    _design(
        "rayleigh", 10, 10, (40, 7, 3), 80.0, 32.0, (58.219, 51.858, 6.188e-3), max_latency=120
    ),
]

# (kind, SNR, feedback SNR, epsilon, n_tot rule, the best service time known).
OPTIMA = [
    ("biawgn", 0, 0, 1e-5, "divisors", 140.81),
    ("biawgn", 0, inf, 1e-5, "divisors", 106.35),
    ("biawgn", 0, 0, 1e-5, "any", 132.62),
    ("biawgn", 0, 0, 1e-3, "divisors", 112.28),
    ("biawgn", 0, 0, 1e-1, "divisors", 86.67),
    ("biawgn", 0, 0, 0.3, "divisors", 67.31),
    ("rayleigh", 10, 10, 1e-5, "divisors", 61.73),
    ("rayleigh", 10, inf, 1e-5, "divisors", 47.99),
    ("rayleigh", 10, 10, 1e-5, "any", 60.96),
    # With rounds that fill the deadline it is 45.66.
    ("rayleigh", 10, inf, 1e-5, "any", 45.37),
]

# bi-AWGN at 0 dB, epsilon 1e-5, divisor frames; the feedback SNR is 0, 1, ... 15 dB.
FEEDBACK_SNR_SWEEP = [
    *(140.81, 135.07, 130.10, 126.24, 123.36, 119.69, 117.29, 114.24),
    *(112.38, 111.77, 108.55, 107.01, 106.49, 106.37, 106.35, 106.35),
]

# bi-AWGN at 0 dB both ways: service time 120.3 at epsilon 1.00e-5.
SCHEDULE = {
    "n": [100, 20, 20, 25, 40, 167],
    "n_f": [9, 7, 5, 4, 3, 0],
    "gamma_dec": [30.28, 30.06, 29.61, 27.81, 23.02, 38.0],
    "gamma_f": [-1.41, -1.49, -1.56, -1.16, 0.40, None],
}
