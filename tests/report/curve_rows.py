"""Made-up points of error-rate curves."""

from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.wording.error_curves import read_curves

ASKED = {"channel": "awgn", "bits": 8, "max_latency": 60, "target_epsilon": 1e-3, "seed": 0}


def made_up(*points, **shared):
    """Rows of ``fixed-length`` at 0, 1, 2… dB, from pairs of ε and its upper limit."""
    usual = ASKED | {"feasible": False, "blocklength": 20, "code": '{"kind": "mine"}'} | shared
    return [
        usual | {"snr_db": float(snr_db), "epsilon": epsilon, "epsilon_upper": upper}
        for snr_db, (epsilon, upper) in enumerate(points)
    ]


def curves_of(rows):
    return read_curves(LAYOUTS["fixed-length"].table(rows))
