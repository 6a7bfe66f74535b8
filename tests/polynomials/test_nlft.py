import numpy as np
import pytest

from qpde._errors import InputError
from qpde.polynomials._nlft import complete, inverse_transform, transform


@pytest.mark.parametrize("length", [1, 2, 7, 256, 257, 1100])
def test_a_complex_polynomial_is_the_product_of_its_layers(length):
    b = np.random.default_rng(length).normal(size=(length, 2)) @ [1, 1j]
    b *= 0.95 / np.abs(np.fft.fft(b, 64 * length)).max()
    a = complete(b)
    gamma = inverse_transform(a, b)
    np.testing.assert_allclose(transform(gamma), [a, b], atol=1e-12)

    z, product = np.exp(0.7j), np.eye(2)
    for k, term in enumerate(gamma):
        product = product @ [[1, term * z**k], [-np.conj(term * z**k), 1]] / np.hypot(1, abs(term))
    np.testing.assert_allclose(product[:, 1], [np.polyval(b[::-1], z), np.polyval(a[::-1], z)], atol=1e-11)


def test_a_modulus_near_one_on_the_whole_circle():
    theta = 2 * np.pi * np.arange(512) / 512
    b = np.roll(np.fft.fft((1 - 1e-8) * np.exp(-100j * np.cos(theta))) / 512, 160)[:321]
    np.testing.assert_allclose(transform(inverse_transform(complete(b), b))[1], b, atol=1e-12)


def test_a_modulus_above_one_is_refused():
    with pytest.raises(InputError, match=r"reaches 1\.1"):
        complete(np.array([0.55, 0.55]))
