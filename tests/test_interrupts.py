import signal

import numba
import numpy as np
import pytest

from vlnsf_ray.interrupts import plain_interrupts


@numba.njit
def _busy_then_arrays(count):
    total = 0.0
    for step in range(count):
        total = np.cos(total + step)
    return np.full(1, total), np.zeros(1)


@pytest.mark.slow
def test_an_interrupt_inside_a_kernel_is_a_keyboard_interrupt():
    _busy_then_arrays(1)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), plain_interrupts():
            # This timer counts CPU time, so it fires inside a call however loaded the machine is.
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
            while True:
                _busy_then_arrays(1_000_000)
    finally:
        signal.signal(signal.SIGVTALRM, previous)


def test_other_system_errors_pass():
    with pytest.raises(SystemError), plain_interrupts():
        raise SystemError from ValueError()
