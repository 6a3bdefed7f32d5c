"""The eigenvalues of many matrices at once, against LAPACK's."""

import numpy as np
import pytest

from ergopulse._propagation.eigenvalues import eigenvalues_of


def rotated(random, spectra):
    size = spectra.shape[1]
    axes = np.linalg.qr(random.normal(size=(len(spectra), size, size, 2)) @ [1, 1j])[0]
    return (axes * spectra[:, None]) @ axes.conj().swapaxes(1, 2)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 16, 31, 64, 65])
def test_spectra_of_every_shape_are_found_to_round_off(size):
    random = np.random.default_rng(size)
    spectra = np.vstack(
        [
            random.uniform(-1, 1, (9, size)),
            10 ** random.uniform(-30, 0, (9, size)),
            random.integers(0, 2, (9, size)),
            1 + 1e-14 * random.normal(size=(5, size)),
            np.zeros((1, size)),
        ]
    )
    full = rotated(random, spectra)
    halves = np.arange(size) % 2
    chain = np.eye(size, k=1) + np.eye(size, k=-1)
    kinds = [full, full.real, full * np.eye(size), full * (halves[:, None] == halves), [chain / 2]]
    matrices = np.concatenate(kinds)
    assert eigenvalues_of(matrices) == pytest.approx(np.linalg.eigvalsh(matrices), abs=3e-14)


def test_the_small_weights_of_a_state_near_the_ground_keep_their_digits():
    amplitudes = 10.0 ** -np.arange(2, 14)
    factors = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    graded = amplitudes[:, None, None] ** np.arange(4)[:, None] * factors
    found = eigenvalues_of(graded @ graded.conj().swapaxes(1, 2))
    expected = np.abs(np.linalg.qr(factors.conj().T, mode="r")[1, 1]) ** 2 * amplitudes**2
    assert found[:, -2] / expected == pytest.approx(1, rel=1e-3)
