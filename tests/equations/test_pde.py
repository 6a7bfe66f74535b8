"""Typed equations: their terms against spectral derivatives and named equations, and their refusals."""

import pickle
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import qpde
from qpde import PDE, Grid, InputError, LimitError
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.problems import terms as kinds

ANGLES = 2 * np.pi * np.arange(48) / 48
X, Y = np.meshgrid(ANGLES, ANGLES, indexing="ij")
U = np.sin(X + 2 * Y) + np.cos(X) / 2
WAVES = np.meshgrid(*[1j * np.fft.fftfreq(48, 1 / 48)] * 2, indexing="ij")
COEFFICIENTS = {
    "3": 3.0,
    "(2 + sin(x))": 2 + np.sin(X),
    "exp(cos(y))": np.exp(np.cos(Y)),
    "k": 3 + np.cos(X - Y),
}


def d(values, *orders):
    symbol = np.prod([wave**n for wave, n in zip(WAVES, orders, strict=False)], axis=0) if orders else 1
    return np.fft.ifft2(np.fft.fft2(values) * symbol)


def applied(term):
    """A term in space, as its docstring defines it, on U."""

    def at(data):
        return data.evaluate([X, Y])

    units = [(1, 0), (0, 1)]
    match term:
        case kinds.Diffusion():
            return -sum(d(at(term.coefficient) * d(U, *e), *e) for e in units)
        case kinds.TensorDiffusion(matrix):
            return -sum(d(at(matrix[r][s]) * d(U, *units[s]), *units[r]) for r, s in np.ndindex(2, 2))
        case kinds.Advection(velocity, conservative):
            pairs = zip(velocity, units, strict=True)
            return sum(d(at(b) * U, *e) if conservative else at(b) * d(U, *e) for b, e in pairs)
        case kinds.Reaction():
            return at(term.coefficient) * U
    return d(at(term.coefficient) * d(U, *term.orders), *term.outer)


def random_term(random, most):
    """Derivatives and coefficients in any order, as text and as values."""
    text, values = "u", U
    for _ in range(random.integers(most + 1)):
        if random.random() < 0.6:
            name = random.choice(list(COEFFICIENTS))
            text, values = f"{name}*{text}", COEFFICIENTS[name] * values
        axis = random.integers(2)
        text, values = f"d{'xy'[axis]}({text})", d(values, 1 - axis, axis)
    name = random.choice(list(COEFFICIENTS))
    return f"{name}*{text}", COEFFICIENTS[name] * values


@pytest.mark.parametrize("seed", range(40))
def test_the_terms_mean_what_was_typed(seed, monkeypatch):
    monkeypatch.setattr("qpde.equations.typed.system.require_well_posed", lambda *_: None)
    random = np.random.default_rng(seed)
    texts, values = zip(*(random_term(random, 2 + seed % 3) for _ in range(1 + seed % 4)), strict=True)
    problem = PDE(
        Grid([4, 4], 2 * np.pi),
        f"-2*u_t = {' + '.join(texts)} + dx(sin(x)*k)",
        parameters={"k": "3 + cos(x - y)"},
        boundary="periodic",
        time=1,
    )
    rate, *terms = (statement := problem._statement()).terms
    found = (
        statement.unknowns[0].source.evaluate([X, Y]) - sum(map(applied, terms))
    ) / rate.coefficient.evaluate([X, Y])
    np.testing.assert_allclose(-2 * found, sum(values) + d(np.sin(X) * COEFFICIENTS["k"], 1), atol=1e-6)


HOT = {"left": {"dirichlet": 373}, "right": {"robin": 10, "flux": 2930}}
HALVED = {"left": {"dirichlet": 373}, "right": {"robin": 5, "flux": 1465}}
PULSE = "exp(-30*(x - 0.4)^2)"
NAMED = [
    ("laplace(u) + f = 0", {"parameters": {"f": "x"}}, qpde.Poisson, {"source": "x"}),
    ("div((1 + x)*grad(u)) - 2*u = -1", {}, qpde.Poisson, {"diffusion": "1 + x", "reaction": 2, "source": 1}),
    ("u_xx = 0", {"boundary": HOT}, qpde.Poisson, {"boundary": HOT}),
    (
        "2*T_t = 4*T_xx",
        {"boundary": HOT, "initial": {"T": 293}, "time": 0.01},
        qpde.Heat,
        {"diffusion": 2, "boundary": HALVED, "initial": 293, "time": 0.01},
    ),
    (
        "u_tt + u_t = 4*u_xx",
        {"initial": {"u": PULSE, "u_t": 1}, "time": 0.1},
        qpde.Wave,
        {"speed": 2, "damping": 1, "initial": PULSE, "initial_velocity": 1, "time": 0.1},
    ),
    (
        "1j*h*psi_t = -h^2/2*psi_xx + x*psi",
        {"parameters": {"h": 0.5}, "initial": PULSE, "time": 0.1},
        qpde.Schrodinger,
        {"diffusion": 0.25, "potential": "2*x", "initial": PULSE, "time": 0.1},
    ),
    ("u_t = 1j*u_xx", {"initial": PULSE, "time": 0.1}, qpde.Schrodinger, {"initial": PULSE, "time": 0.1}),
    (
        "u_t + 2*u_x = 0",
        {"initial": PULSE, "time": 0.1},
        qpde.Transport,
        {"velocity": [2], "initial": PULSE, "time": 0.1},
    ),
    (
        ["p_t + v_x = 0", "v_t + 4*p_x = 0"],
        {"initial": {"p": PULSE}, "time": 0.1, "boundary": "periodic"},
        qpde.Transport,
        {"flux": [[0, 1], [4, 0]], "initial": [PULSE, 0], "time": 0.1, "boundary": "periodic"},
    ),
    (
        "u_t + dx(u^2/2) = u_xx",
        {"initial": "x*(1 - x)", "time": 0.01, "level": 2},
        qpde.Burgers,
        {"initial": "x*(1 - x)", "time": 0.01, "level": 2},
    ),
    (
        "u_t = u_xx + u*(1 - u)",
        {"initial": "x*(1 - x)", "time": 0.01, "level": 2},
        qpde.ReactionDiffusion,
        {"reaction": -1, "quadratic": -1, "initial": "x*(1 - x)", "time": 0.01, "level": 2},
    ),
]


@pytest.mark.parametrize(("text", "keys", "kind", "named"), NAMED, ids=[str(case[0]) for case in NAMED])
def test_a_typed_equation_equals_the_named_one(text, keys, kind, named):
    typed, built_in = PDE(Grid([4]), text, **keys), kind(Grid([4]), **named)
    for found, expected in zip(*(reference(discretize(p)).values() for p in (typed, built_in)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    assert qpde.compile(typed).cost().cx == qpde.compile(built_in).cost().cx


def test_an_eigenproblem_equals_the_named_one():
    typed = PDE(Grid([8]), "u_xx + eigenvalue*u = x*u", tolerance=0.05)
    built_in = qpde.Eigen(Grid([8]), reaction="x", tolerance=0.05)
    assert qpde.compile(typed).cost().cx == qpde.compile(built_in).cost().cx


def test_a_huge_grid_is_counted_as_for_the_named_equation():
    grid, start = Grid([1 << 20] * 3), "sin(pi*x)*sin(pi*y)*sin(pi*z)"
    report = qpde.compile(PDE(grid, "u_t = laplace(u)", initial=start, time=0.01)).cost()
    assert report.cx == qpde.compile(qpde.Heat(grid, initial=start, time=0.01)).cost().cx
    assert "The equation is read as u_t - div(grad(u)) = 0." in report.notes
    assert any("G†G" in note and "constant coefficients" in note for note in report.notes)


def test_a_flux_is_that_of_the_coefficient_as_written():
    """With a = 1 + x, the solution x² has the flux a·u′ = 4 at the right end."""
    problem = PDE(Grid([8]), "(1 + x)*u_xx = 2*(1 + x)", boundary={"right": {"neumann": 4}})
    result = qpde.solve(problem)
    np.testing.assert_allclose(result.fields["u"], result.points["u"][:, 0] ** 2, atol=2e-3)


@pytest.mark.parametrize("text", ["u_t + dx(b*u) = u_xx", "u_t = div(grad(u) - v*u)"])
@pytest.mark.parametrize("b", [1, 3, "1 + x"])
def test_a_conservative_flux_keeps_the_total_between_walls(text, b):
    problem = PDE(Grid([8]), text, parameters={"b": b, "v": [b]}, boundary="neumann", initial="2*x", time=0.3)
    assert np.trapezoid(reference(discretize(problem))["u"], dx=1 / 8) == pytest.approx(1)


def test_a_constant_tensor_keeps_its_skew_part_in_the_flux():
    """For u = x + 3y and these rows of K, n·(K∇u) is 2 + 3 on the right side."""
    sides = {"default": {"dirichlet": "x + 3*y"}, "right": {"neumann": 5}}
    problem = PDE(Grid([4, 4]), "div(K*grad(u)) = 0", parameters={"K": [[2, 1], [0, 1]]}, boundary=sides)
    system = discretize(problem)
    np.testing.assert_allclose(reference(system)["u"], system.operator.nodes.points() @ [1, 3])


def test_declared_names_keep_their_case_and_beat_built_in_ones():
    problem = PDE(Grid([4]), "T_t = e*T_xx + E*sin(angle*t)", parameters={"e": 3, "E": 5, "angle": 2}, time=1)
    assert problem._statement().text == "T_t - div(3*grad(T)) = 5*sin(2*t)"


def test_vectors_and_matrices():
    problem = PDE(
        Grid([4, 4]),
        ["E_t = curl(H)", "H_t = -curl(E) + dot(b, K*E) + Ey"],
        fields={"E": "vector"},
        parameters={"b": [1, 0], "K": [[2, 3], [4, 5]]},
        initial={"E": ["y", 0]},
        boundary={"E": {"left": {"dirichlet": [1, 2]}}},
        time=1,
    )
    statement = problem._statement()
    assert statement.text == "Ex_t - H_y = 0; Ey_t + H_x = 0; H_t + Ey_x - 4*Ey - Ex_y - 2*Ex = 0"
    assert [u.boundary.get("left") and u.boundary["left"].value.constant for u in statement.unknowns] == [
        1,
        2,
        None,
    ]
    assert problem.replace(time=2).replace(time=1) == problem == pickle.loads(pickle.dumps(problem))


@pytest.mark.parametrize("k", [lambda x: 1 + x, np.linspace(1, 2, 5), "1 + x"])
def test_a_parameter_may_be_a_callable_or_an_array(k):
    typed = PDE(Grid([4]), "dx(2*k*u_x) = -2", parameters={"k": k})
    built_in = qpde.Poisson(Grid([4]), diffusion=k, source=1)
    np.testing.assert_allclose(reference(discretize(typed))["u"], reference(discretize(built_in))["u"])


def test_a_file_states_the_same_problem(tmp_path):
    text = 'equation = ["u_t = g*u_xx - v", "v_t = u"]\ntime = 1\n[grid]\ncells = [4]\n[parameters]\ng = 2\n'
    (tmp_path / "p.toml").write_text(text + '[initial]\nv = "g*x"\n[boundary.u]\nleft = {dirichlet = "g"}\n')
    same = PDE(
        Grid([4]),
        "u_t = g*u_xx - v; v_t = u",
        parameters={"g": 2},
        initial={"v": "2*x"},
        boundary={"u": {"left": {"dirichlet": 2}}},
        time=1,
    )
    assert qpde.load(tmp_path / "p.toml") == same


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("u_t = kappa*u_xx", r"unknown name 'kappa'.*\[parameters\]", "kappa"),
        ("u_t = K*u_xx", "Did you mean 'k'", "K"),
        ("u_t = u_xx + sin(u)", "no polynomial", "sin(u)"),
        ("u_t = u_xx + 1/u", "no polynomial", "1/u"),
        ("u_t = 1 + (u + grad(u))", "ranks do not match", "u + grad(u)"),
        ("u_t = div(u)", "div takes a vector of 2", "div(u)"),
        ("u_t = grad(u)*grad(u)", "Write dot", "grad(u)*grad(u)"),
        ("u_t = u_zz", "no such axis", "u_zz"),
        ("u_tt = u_xxtt", "derivatives in space", "u_xxtt"),
        ("u_t = u_xxxxxx", "go up to order", "u_xxxxxx"),
        ("u_t = u_xx + dx(abs(x))", "may jump", "dx(abs(x))"),
        ("u_t = 2u_xx", "no operator", "u_xx"),
        ("u_t = u_xx = 0", "one =", "="),
        ("u_t = u_xx + $", "not allowed", "$"),
    ],
)
def test_a_refusal_points_at_its_place(text, cause, place):
    with pytest.raises(InputError, match=cause) as refusal:
        PDE(Grid([4, 4]), text, parameters={"k": 1}, time=1)
    line, marks = str(refusal.value).splitlines()[-2:]
    assert line[marks.index("^") : len(marks)] == place


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("u_t = v_xx", {"time": 1}, r"1 equation for 2 fields \(u, v\)"),
        (["u_t = u_xx", "u_t = 1"], {"time": 1}, "2 equations for 1 field"),
        ("u_t = -u_xx", {"time": 1}, "ill-posed"),
        ("u_t = (x - 0.3)*u_xx", {"time": 1}, "ill-posed"),
        ("u_t = (1 - t)*u_xx", {"time": 2}, "ill-posed"),
        ("u_t = u_xxxx", {"time": 1}, "ill-posed"),
        ("u_tt + u_xx = 0", {"time": 1}, "ill-posed"),
        (["u_t = v_x", "v_t = -u_x"], {"time": 1}, "ill-posed"),
        ("u_xx - u_yy = 1", {}, "hyperbolic"),
        ("u_t = u_xx", {}, "time: missing"),
        ("u_xx = 1", {"time": 1}, "no derivative in time"),
        ("u_xx = t", {}, "cannot depend on time"),
        ("u_t = u_xx", {"time": 1, "initial": {"u_t": 1}}, "not of order 2"),
        ("u_t = u_xx", {"time": 1, "initial": {"v": 1}}, "no such field"),
        ("u_t = exp(x*t)*u_xx", {"time": 1}, "does not separate"),
        ("u_xx + eigenvalue*u = 1", {}, "no source"),
        ("u_xx - u_xx = 1", {}, "no field is left"),
        ("u_xx", {}, "needs an ="),
    ],
)
def test_refusals(text, keys, cause):
    with pytest.raises(InputError, match=cause):
        PDE(Grid([4, 4]), text, **keys)


@pytest.mark.parametrize(
    "text", ["u_t = -u_xx - 1e-12*u_xxxx", "u_t = 1e6*u", "u_t + u_xxx = u", "u_t = t*u_xx"]
)
def test_growth_that_is_bounded_is_well_posed(text):
    assert PDE(Grid([4]), text, boundary="periodic", time=1)._statement().order == 1


def test_limits():
    with pytest.raises(LimitError, match="16 equations"):
        PDE(Grid([4]), [f"u{k}_xx = 1" for k in range(17)])
    with pytest.raises(LimitError, match="400 terms"):
        PDE(Grid([4, 4]), "u_t = (u + u_x + u_y + u_xx + u_yy + u_xy + x)^8", time=1)


WORDS = [*"+-*/^=(),xt02uvbK", "u_t", "u_xx", "v_y", "E", "Ex", "1j", "1e308", "eigenvalue", " < "]
CALLS = ["dx", "dt", "grad", "div", "curl", "laplace", "trace", "transpose", "sin", "abs", "-"]
SOUP = st.lists(st.sampled_from(WORDS + [f"{name}(" for name in CALLS]), max_size=12).map(" ".join)
TREES = st.recursive(
    st.sampled_from([word for word in WORDS if word[0].isalnum()]),
    lambda part: (
        st.builds("{}({})".format, st.sampled_from(CALLS), part)
        | st.builds("({}){}({})".format, part, st.sampled_from("+-*/^<"), part)
        | st.builds("dot({}, {})".format, part, part)
    ),
    max_leaves=6,
)


@settings(max_examples=400)
@given(
    SOUP | TREES.map("u_t = {}".format) | TREES.map("laplace(u) = {}".format) | TREES.map("E_t = {}".format)
)
def test_any_text_is_read_or_refused(text):
    keys = {"fields": {"E": "vector"}} if text.startswith("E_t") else {}
    keys |= {"time": 1} if "t" in text else {}
    with suppress(InputError):
        problem = PDE(Grid([4, 4]), text, parameters={"b": [1, "x"], "K": [[2, "y"], [0, 1]]}, **keys)
        assert problem._statement().text.count(" = ") == len(problem._unknowns())


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("dT/dt = T_xx", "Write T_t"),
        ("T_t = ∂²T/∂x²", "Write T_xx"),
        ("T_t = T_rr + T_r/r", "the radius is called x"),
        (["p_t = -div(v)", "v_t = -grad(p)"], 'fields.v = "vector"'),
        ("u_t = u_xx + u_txx", "Only the damping of a wave"),
    ],
)
def test_another_notation_gets_its_cure(text, hint):
    with pytest.raises(qpde.InputError, match=hint):
        qpde.PDE(qpde.Grid([4, 4]), text, time=1)


def test_a_file_name_is_no_formula():
    with pytest.raises(qpde.InputError, match=r'file = "data/k\.csv"'):
        qpde.PDE(qpde.Grid([4]), "-k*u_xx = 1", parameters={"k": "data/k.csv"})


def test_the_exact_solution_is_compared_field_by_field():
    problem = qpde.PDE(qpde.Grid([2]), ["-u_xx = 2", "-V_xx = 4"], exact={"u": "x*(1 - x)", "V": "x*(1 - x)"})
    assert qpde.solve(problem).errors["discretization"] == pytest.approx(0.5**0.5)
    assert qpde.solve(problem.replace(exact={"V": "2*x*(1 - x)"})).errors["discretization"] < 1e-12


def test_kelvin_voigt_damping_acts_on_each_mode_by_its_eigenvalue():
    start = {"u": "sin(pi*x)", "u_t": "2*sin(pi*x)"}
    result = qpde.solve(qpde.PDE(qpde.Grid([4]), "u_tt = u_xx + 0.1*u_txx", initial=start, time=0.5))
    value = 64 * np.sin(np.pi / 8) ** 2
    expected = linalg.expm(0.5 * np.array([[0, 1], [-value, -0.1 * value]])) @ [1, 2]
    assert [result.fields[name][1] for name in ("u", "u_rate")] == pytest.approx(expected, abs=5e-3)


def test_a_viscoelastic_bar_creeps_to_its_static_stretch():
    sides = {"left": {"dirichlet": 1}, "right": {"neumann": 6}}
    bar = qpde.PDE(qpde.Grid([4]), "2*u_tt = dx(3*u_x + 2*u_xt)", boundary=sides, initial={"u": 1}, time=12)
    assert reference(discretize(bar))["u"] == pytest.approx([1.5, 2, 2.5, 3], rel=1e-4)


def test_typed_stokes_flow_between_walls_is_sent_to_the_staggered_grid():
    texts = ["-laplace(u) + grad(p) = f", "div(u) = 0"]
    with pytest.raises(qpde.NotApplicableError, match=r'p acts as a pressure.*"stokes"'):
        PDE(Grid([8, 8]), texts, fields={"u": "vector"}, parameters={"f": ["y", 0]})
