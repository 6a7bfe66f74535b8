import numpy as np
import pytest

import qpde
from qpde.results.vectors import vectors


def test_vectors_are_known_by_their_names():
    names = ["ux", "uy", "Ez", "p", "flux_x", "flux_y", "ux(t=0.1)", "uz(t=0.1)"]
    assert vectors(names) == {"u": {0: "ux", 1: "uy"}, "u(t=0.1)": {0: "ux(t=0.1)", 2: "uz(t=0.1)"}}


def test_a_small_displacement_is_magnified_up_to_the_held_sides(tmp_path):
    stretched = {"default": {"dirichlet": ["1e-6*x", "1e-6*y"]}}
    body = qpde.Elasticity(qpde.Grid([2, 2]), boundary=stretched, young=1, poisson_ratio=0.3)
    panel = qpde.run(qpde.compile(body)).plot(tmp_path / "u.png").axes[-1]
    assert "100000·u" in panel.get_title()
    rest, displaced = (np.vstack(lines.get_segments()) for lines in panel.collections)
    assert displaced == pytest.approx(1.1 * rest, abs=1e-3)
