"""A user's class keeps a name that a later release has built in."""

import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
import vlnsf_ray
from vlnsf_ray.spec.code import read_code

{before}

@vlnsf_ray.register_code
class Mine(vlnsf_ray.Code):
    kind = "polar"

    def encode(self, message):
        return np.repeat(message, 3)

    def decode(self, llrs):
        return llrs.reshape(-1, 3).sum(axis=1) < 0, True


import vlnsf_ray.codes.polar.table
assert type(read_code({{"kind": "polar"}})) is Mine
"""


@pytest.mark.slow
@pytest.mark.parametrize("before", ["", 'read_code({"kind": "polar"})'])
def test_a_code_called_polar_is_still_the_users(before):
    subprocess.run([sys.executable, "-c", PROGRAM.format(before=before)], check=True)
