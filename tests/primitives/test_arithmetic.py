import numpy as np
import pytest
from checks import assert_block, assert_counts_match

from qpde.polynomials._pieces import fit, register_size
from qpde.primitives._arithmetic import Evaluation, adder, signed_product


def bits_after(block, inputs):
    """The bits that the block's NOT gates make of each input, with one row a qubit."""
    circuit = block.circuit("aer")
    bits = np.array([inputs >> min(qubit, 62) & 1 for qubit in range(block.width)], dtype=bool)
    for instruction in circuit.data:
        *controls, target = (circuit.find_bit(qubit).index for qubit in instruction.qubits)
        assert instruction.name.split("_")[0] in ("x", "cx", "ccx", "mcx")
        state = instruction.operation.ctrl_state if controls else 0
        bits[target] ^= np.all([bits[q] == (state >> i & 1) for i, q in enumerate(controls)], axis=0)
    return bits


def value(bits, signed=False):
    weights = 2 ** np.arange(len(bits))
    weights[-1] *= -1 if signed else 1
    return weights @ bits


@pytest.mark.parametrize("width", [1, 2, 3])
def test_the_adder_is_exact_in_sign_too(width):
    size, states = 1 << width, np.arange(2 << 2 * width)
    a, b, carry = states % size, states // size % size, states // size**2
    matrix = np.zeros((len(states), len(states)))
    matrix[a + (a + b + carry) % size * size + carry * size**2, states] = 1
    assert_block(adder(width), matrix, lowerings=[("aer", None), ("cx", None)], most_controls=0)


@pytest.mark.parametrize(("digits", "width"), [(1, 2), (3, 7), (5, 6)])
def test_the_signed_product_on_all_inputs(digits, width):
    inputs = np.arange(1 << digits + width)
    bits = bits_after(signed_product(digits, width), inputs)
    t, y = inputs % 2**digits, ((inputs >> digits) + 2 ** (width - 1)) % 2**width - 2 ** (width - 1)
    product = value(bits[digits + width :]) - 2 ** (width - 1) * (1 - 2.0**-digits)
    np.testing.assert_array_equal(value(bits[:digits]), t)
    assert abs(product - y * ((2 * t + 1) / 2**digits - 1)).max() < digits


@pytest.mark.parametrize(
    ("functions", "tolerance", "relative"),
    [
        ([lambda x: 40 * np.sin(x / 400)], 1e-4, 0),
        ([lambda x: np.sin(x / 660) ** 2], 1e-9, 1e-3),
        ([lambda x: np.sqrt(abs(x)), lambda x: np.where(x < 77, -1.0, x / 900), lambda x: 0 * x], 1e-3, 0),
    ],
)
@pytest.mark.parametrize("narrow", [False, True])
def test_an_evaluation_is_within_its_tolerance_on_all_inputs(functions, tolerance, relative, narrow):
    pieces, width = fit(functions, 11, tolerance, relative), 11 + (len(functions) - 1).bit_length()
    size = register_size(pieces.magnitude, pieces.fraction)
    block = Evaluation(pieces, width, pieces.fraction, size, narrow)
    inputs = np.arange(len(functions) << 11)
    bits = bits_after(block, inputs)
    x = value(bits[:11], signed=True).astype(float)
    exact = np.choose(inputs >> 11, [function(x) for function in functions])
    found = value(bits[block.result], signed=True) / 2.0**pieces.fraction
    assert pieces.degree > 0
    assert (abs(found - exact) <= tolerance + relative * abs(exact)).all()
    assert (value(bits[:width]) == inputs).all()
    assert not bits[-block.scratch :].any()
    if len(functions) > 1:
        assert_counts_match(block)
