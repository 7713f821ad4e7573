"""Values with no sampling in them, by methods that the package does not use."""

import numpy as np
from scipy import signal, special, stats

_STEP = np.log(2) / 8


def biawgn_stopping(snr_db, n, rounds, gamma_dec, log_wrong_words):
    """P[τ > ν] and (M−1)·P[τ̃ = ν], from the symbol's exact distribution function and FFTs.

    The walk is carried twice, plain and tilted by exp(−S/2), so that the FFT's rounding noise
    stays under the lower tail. Each tail probability comes from whichever is less noisy.
    """
    rho = 10 ** (snr_db / 10)
    # The threshold of every round then falls halfway between two points.
    step = np.log(2) / 1024
    edges = (np.arange(int(45 / step)) + 0.5) * step
    # The deficit log 2 − ı exceeds d exactly when Z < −log(e^d − 1)/2.
    beyond = stats.norm.cdf(-np.log(np.expm1(edges)) / 2, rho, np.sqrt(rho))
    symbol = -np.diff(beyond, prepend=1)
    size = int((n * rounds * np.log(2) + 40) / step)

    def walk(theta):
        tilt = np.exp(theta * step * np.arange(symbol.size))
        scale = symbol @ tilt
        one, power, left = np.ones(1), symbol * tilt / scale, n
        while left:
            one = signal.fftconvolve(one, power)[:size] if left % 2 else one
            power, left = signal.fftconvolve(power, power)[:size], left // 2
        state = np.ones(1)
        for nu in range(1, rounds + 1):
            state = signal.fftconvolve(state, one)[:size]
            deficit = step * np.arange(state.size)
            metric = nu * n * np.log(2) - deficit
            stays = np.clip((gamma_dec - metric) / step + 0.5, 0, 1)
            log_untilt = nu * n * np.log(scale) - theta * deficit
            below, above = stays > 0, stays < 1
            waiting = (state * stays)[below] @ np.exp(log_untilt[below])
            crossing = (state * (1 - stays))[above] @ np.exp(
                (log_untilt + log_wrong_words - metric)[above]
            )
            yield waiting, crossing, log_untilt[below].max()
            state = state * stays

    plain, tilted = np.array(list(walk(0.0))), np.array(list(walk(0.5)))
    return np.abs(np.where(tilted[:, 2:] < 0, tilted, plain)[:, :2].T)


def fading_laplace(snr_db, n_d, n_p, theta, k_factor=0.0):
    """E[exp(−θ·metric)] of a block, integrating over the fade, the estimate and the noise."""
    rho = 10 ** (snr_db / 10)
    log_power = np.linspace(np.log(1e-5 / rho), np.log(20), 160)
    power = np.exp(log_power)
    fade = stats.ncx2.pdf(2 * (k_factor + 1) * power, 2, 2 * k_factor) * power
    radius, radius_weight = np.polynomial.legendre.leggauss(48)
    radius = (radius + 1) * 4
    error = radius[:, None] * np.exp(1j * np.pi * (np.arange(24) + 0.5) / 24) / np.sqrt(n_p)
    error_weight = radius_weight * radius * np.exp(-(radius**2))
    noise, noise_weight = np.polynomial.hermite_e.hermegauss(40)
    means = []
    for gain in np.sqrt(rho * power):
        estimate = gain + error
        product = gain * estimate.conj()
        log_block = -theta * np.log(4)
        for mean in (product.real - product.imag, product.real + product.imag):
            llr = 2 * (mean[..., None] + np.abs(estimate)[..., None] * noise)
            exponent = theta * np.logaddexp(0, -llr)
            log_block += special.logsumexp(exponent, b=noise_weight / noise_weight.sum(), axis=-1)
        means.append(np.exp(n_d * log_block).mean(axis=1) @ error_weight / error_weight.sum())
    return fade @ means / fade.sum()


def _block_spectra(gains, n_d, n_p, antennas=1, size=2**13, nodes=16):
    """For each ‖√ρ·h‖, the transform of a block's deficit, on a lattice of ``_STEP``.

    Given the fade and its estimate the rails are independent, so FFTs sum them.
    """
    radius, radius_weight = np.polynomial.legendre.leggauss(2 * nodes)
    radius = (radius + 1) * 3
    error = (radius[:, None] * np.exp(1j * np.pi * (np.arange(nodes) + 0.5) / nodes)).ravel()
    error_weight = np.repeat(radius_weight * radius * np.exp(-(radius**2)), nodes)
    # The power of the error across the fade, which is gamma distributed.
    across = special.roots_genlaguerre(nodes, antennas - 2) if antennas > 1 else ([0], [1])
    noise = np.linspace(-8.5, 8.5, 341)
    noise_weight = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()

    def rail_spectrum(means, spreads):
        deficits = np.logaddexp(0, -2 * (means[:, None] + spreads[:, None] * noise))
        cell, share = np.divmod(np.minimum(deficits / _STEP, size - 2), 1)
        index = (cell.astype(int) + size * np.arange(means.size)[:, None]).ravel()
        mass = np.bincount(index, ((1 - share) * noise_weight).ravel(), size * means.size)
        mass += np.bincount(index + 1, (share * noise_weight).ravel(), size * means.size)
        return np.fft.rfft(mass.reshape(-1, size))

    for gain in gains:
        estimate = gain + error / np.sqrt(n_p)
        product, spectrum = gain * estimate.conj() * (1 + 1j), 0
        for power, weight in zip(*across, strict=True):
            spreads = np.sqrt(np.abs(estimate) ** 2 + power / n_p)
            rails = [rail_spectrum(means, spreads) for means in (product.real, product.imag)]
            spectrum += weight * (error_weight @ (rails[0] * rails[1]) ** n_d)
        yield spectrum / spectrum[0].real


def _waiting(spectrum, n_d, rounds, gamma_dec):
    block = np.fft.irfft(spectrum / spectrum[0].real)
    state, waiting = np.ones(1), []
    for nu in range(1, rounds + 1):
        state = np.convolve(state, block)
        metric = nu * n_d * np.log(4) - _STEP * np.arange(state.size)
        state *= np.clip((gamma_dec - metric) / _STEP + 0.5, 0, 1)
        waiting.append(state.sum())
    return np.array(waiting)


def fading_waiting(snr_db, n_d, n_p, rounds, gamma_dec, k_factor=0.0):
    """P[τ > ν] with a new fade in every round."""
    rho = 10 ** (snr_db / 10)
    power = stats.ncx2(2, 2 * k_factor, scale=0.5 / (k_factor + 1))
    powers = np.geomspace(max(1e-6 / rho, power.ppf(1e-17)), power.isf(1e-12), 140)
    spectra = np.array(list(_block_spectra(np.sqrt(rho * powers), n_d, n_p)))
    return _waiting((power.pdf(powers) * powers) @ spectra, n_d, rounds, gamma_dec)


def lasting_timeout(snr_db, antennas, n_d, n_p, rounds, gamma_dec, nodes=10):
    """P[τ > rounds] under one Rayleigh fade that lasts, for rounds that a strong fade suits."""
    rho, (weakest, strongest) = 10 ** (snr_db / 10), (0.004, 12.0)
    logs, spacing = np.linspace(np.log(weakest), np.log(strongest), 4 * nodes, retstep=True)
    spectra = _block_spectra(np.exp(logs / 2), n_d, n_p, antennas, 2**12, nodes)
    timeouts = [_waiting(each, n_d, rounds, gamma_dec)[-1] for each in spectra]
    power = stats.gamma(antennas, scale=rho)
    always = power.cdf(weakest * np.exp(-spacing / 2))
    return always + spacing * (power.pdf(np.exp(logs)) * np.exp(logs)) @ timeouts
