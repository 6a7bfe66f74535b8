import json
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

import qpde
from qpde import Grid, InputError, Observable
from qpde.backends.amplitude import estimate_probability
from qpde.backends.device import Device
from qpde.readout.decoder import Decoder
from qpde.readout.measurement import measurement

DECAY = np.exp(-0.01 * (8 * np.sin(np.pi / 8)) ** 2)
TRUTH = {"total": -DECAY * (1 + np.sqrt(2)) / 4, "norm": DECAY / np.sqrt(2), "tilt": DECAY**2 * 0.05}
OBSERVE = [Observable("total"), Observable("norm", "norm"), Observable("tilt", "squared", "x - 0.4")]


def heat(observe=OBSERVE):
    return qpde.compile(qpde.Heat(Grid([4]), time=0.01, initial="-sin(pi*x)", observe=observe), "factored")


def covers(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def in_batches(tally, count):
    """Independent shots, dealt at random into equal batches, are as many independent runs."""
    shots = np.random.default_rng(len(tally)).permutation(list(Counter(tally).elements()))
    return [Counter(batch.tolist()) for batch in np.split(shots, count)]


def test_intervals_cover_the_truth_95_times_in_100():
    program, device = heat(), Device(seed=1)
    plan = measurement(program._construction, program._quantities, fields=False)
    circuits = [device.prepare(experiment) for experiment in plan.experiments]
    batches = zip(*(in_batches(device.sample(c, 500 * 500), 500) for c in circuits), strict=True)
    runs = [plan.decoder.decode(tallies).observables for tallies in batches]
    for name, exact in qpde.run(program).observables.items():  # an interval leaves out the algorithm's error
        assert exact.value == pytest.approx(TRUTH[name], abs=1e-3)
        assert 460 <= sum(covers(run[name], exact.value) for run in runs) <= 490, name  # 475 ± 3σ


def test_amplitude_estimation_covers_at_least_as_often():
    hits = 0
    for seed, probability in enumerate([0, 0.5, 1, *np.linspace(0.01, 0.99, 37)]):
        coin = QuantumCircuit(1)
        coin.ry(2 * np.arcsin(np.sqrt(probability)), 0)
        found = estimate_probability(coin, {0: 1}, 5e-3, seed=seed)
        assert max(abs(end - found.value) for end in found.interval) <= 5e-3
        hits += covers(found, probability)
    assert hits >= 38


@pytest.mark.parametrize("estimator", ["sampling", "amplitude"])
def test_a_precision_is_met_at_about_the_modelled_cost(estimator):
    program = heat()
    result = qpde.run(program, seed=3, estimator=estimator, precision=6e-3)
    modelled = program.cost(6e-3).readout
    for name, found in result.observables.items():
        assert abs(found.value - TRUTH[name]) < 1e-2
        assert 0 < found.interval[1] - found.interval[0] <= 1.2e-2
        assert found.queries == found.runs * program.cost().queries
        assert 0.15 < found.runs / getattr(modelled[name], estimator).runs < 2


def test_the_seed_decides():
    program = heat(OBSERVE[:1])
    for options in ({"shots": 9000}, {"estimator": "amplitude", "precision": 0.02}):
        first, again, other = (qpde.run(program, seed=seed, **options).observables for seed in (1, 1, 2))
        assert first == again != other


def test_shots_without_observables_give_magnitudes(tmp_path):
    result = qpde.run(heat([]), 40_000, seed=0)
    np.testing.assert_allclose(result.fields["u"], DECAY * np.sin(np.pi * np.arange(1, 4) / 4), atol=0.015)
    assert result.shots == 40_000
    assert 1e-4 < result.errors["sampling"] < 0.02
    with pytest.raises(InputError, match="fields=True"):
        qpde.run(heat(), 10, seed=0).save(tmp_path / "u.npz")


def test_a_decoder_survives_json():
    program, device = heat([*OBSERVE, Observable("c", weight="1j*x")]), Device(seed=0)
    plan = measurement(program._construction, program._quantities, fields=True)
    tallies = [device.sample(device.prepare(experiment), 300) for experiment in plan.experiments]
    data = json.loads(json.dumps(plan.decoder.as_dict(), allow_nan=False))
    original, restored = plan.decoder.decode(tallies), Decoder.from_dict(data).decode(tallies)
    assert restored.observables == original.observables
    np.testing.assert_array_equal(restored.fields["u"], original.fields["u"])
    for damage, key in (({"format": 99}, "format"), ({"fields": 3}, "decoder.fields")):
        with pytest.raises(InputError, match=key):
            Decoder.from_dict(data | damage)


@pytest.mark.filterwarnings("ignore:Qiskit backend")
@pytest.mark.parametrize(
    "backend",
    [
        lambda: {"method": "matrix_product_state"},
        lambda: AerSimulator(method="density_matrix"),
        lambda: SamplerV2(seed=1),
        lambda: StatevectorSampler(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
        lambda: GenericBackendV2(7, coupling_map=[[q, q + 1] for q in range(6)], noise_info=False, seed=1),
    ],
)
def test_any_backend_or_sampler(backend):
    found = qpde.run(heat(OBSERVE[:2]), 2000, seed=1, backend=backend()).observables
    for name, estimate in found.items():
        assert estimate.value == pytest.approx(TRUTH[name], abs=0.04)
        assert estimate.shots == 2000


def test_aer_options_reach_the_statevector():
    program = heat([])
    double = qpde.run(program).fields["u"]
    assert 1e-9 < abs(qpde.run(program, backend={"precision": "single"}).fields["u"] - double).max() < 1e-4
    chain = qpde.run(program, backend=AerSimulator(method="matrix_product_state"))
    np.testing.assert_allclose(chain.fields["u"], double, atol=1e-6)


def test_noise_is_felt_and_needs_shots():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cx")
    found = qpde.run(heat(OBSERVE[:1]), seed=1, backend={"noise_model": noise}).observables["total"]
    assert found.shots == 4096
    assert abs(found.value - TRUTH["total"]) > 4 * (found.interval[1] - found.interval[0])


def test_no_successful_shot():
    program = qpde.compile(qpde.Heat(Grid([8]), time=0.1, initial="sin(7*pi*x)"), "factored")
    with pytest.raises(InputError, match="shots: none of the 50 succeeded"):
        qpde.run(program, 50, seed=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots"),
        ({"shots": 10**12}, "shots: .* past the limit"),
        ({"shots": 5, "seed": -1}, "seed"),
        ({"estimator": "amplitud"}, "Did you mean 'amplitude'"),
        ({"estimator": "amplitude"}, "precision: missing"),
        ({"estimator": "amplitude", "precision": 1e-12}, "precision: .* gates"),
        ({"precision": 1e-9}, "precision: .* shots"),
        ({"precision": 0.1, "shots": 5}, "one of the two"),
        ({"backend": "aer"}, "backend: expected"),
        ({"backend": {"methd": 1}}, "Did you mean 'method'"),
        ({"backend": {"method": "magic"}}, "backend: "),
        ({"backend": {"method": "stabilizer"}}, "backend: "),
        ({"backend": GenericBackendV2(2, seed=0)}, r"needs \d+ qubits, and generic_backend_2q has 2"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        qpde.run(heat(), **options)


def test_the_report_needs_no_grid_sized_array():
    observe = [Observable("total"), Observable("middle", "point", at=(0.3, 0.4, 0.5)), OBSERVE[1]]
    program = qpde.compile(qpde.Poisson(Grid([1 << 12] * 3), source=1, observe=observe), "factored")
    coarse, fine = (program.cost(precision).readout["total"] for precision in (1e-4, 1e-5))
    assert fine.sampling.cx / coarse.sampling.cx == pytest.approx(100, rel=0.01)
    assert fine.amplitude.cx / coarse.amplitude.cx == pytest.approx(10, rel=0.01)
    assert fine.sampling.longest_cx > program.cost().cx


def test_the_commands(command, tmp_path):
    file = tmp_path / "heat.toml"
    file.write_text(
        'equation = "heat"\ntime = 0.01\nobserve = [{name = "[red]q"}]\n'
        '[grid]\ncells = [4]\n[data]\ninitial = "-sin(pi*x)"\n'
    )
    status, text, _ = command(
        "solve", file, "--shots", 9000, "--seed", 1, "--aer", "precision=single", "--json"
    )
    found = json.loads(text)["observables"]["[red]q"]
    assert (status, found["shots"]) == (0, 9000)
    assert found["value"] == pytest.approx(TRUTH["total"], abs=0.02)
    assert found["classical"] == pytest.approx(TRUTH["total"])
    assert "[red]q" in command("solve", file, "--shots", 99, "--save", tmp_path / "u.csv", "--amplify")[1]
    assert "[red]q" in command("estimate", file, "--precision", 0.01)[1]
    assert command("solve", file, "--aer", "single")[0] == 2
