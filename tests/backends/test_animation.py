import numpy as np
import pytest
from PIL import Image

import qpde
from qpde.results import comparison

ROD = qpde.Heat(qpde.Grid([4]), initial="sin(pi*x)", time=0.3)


def test_each_frame_comes_from_a_circuit_and_none_from_the_classical_solver(tmp_path, monkeypatch):
    monkeypatch.delattr(comparison, "reference")
    results = qpde.animate(ROD, tmp_path / "u.gif", 3)
    rate = 32 * (1 - np.cos(np.pi / 4))
    middle = [result.fields["u"][1] for result in results]
    assert middle == pytest.approx(np.exp(-rate * np.array([0.1, 0.2, 0.3])), rel=2e-3)
    with Image.open(tmp_path / "u.gif") as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    ("problem", "name", "frames", "message"),
    [
        (qpde.Poisson(qpde.Grid([4]), source=1), "u.gif", 3, "does not evolve"),
        (ROD, "u.png", 3, r"end the name in \.gif"),
        (ROD, "u.gif", 1, "from 2 up"),
        (ROD, "u.gif", 10**6, "past the limit"),
    ],
)
def test_what_cannot_be_animated_is_refused(tmp_path, problem, name, frames, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.animate(problem, tmp_path / name, frames)
    assert not list(tmp_path.iterdir())


def test_the_command_animates_a_plate(command, tmp_path):
    file = tmp_path / "plate.toml"
    file.write_text('equation = "heat"\ntime = 0.1\n[grid]\ncells = [4, 4]\n[data]\ninitial = "x"\n')
    assert command("solve", file, "--animate", tmp_path / "u.gif", "--frames", "2")[0] == 0
    with Image.open(tmp_path / "u.gif") as film:
        assert film.n_frames == 2
    assert "Add --animate" in command("solve", file, "--frames", "2")[2]
