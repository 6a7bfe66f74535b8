import qpde
from qpde.problems.listing import listing


def test_keys_are_listed_as_a_problem_file_has_them():
    point = qpde.Observable("tip", "point", at=[1])
    rod = qpde.Poisson(qpde.Grid([4]), boundary={"right": {"robin": 2, "flux": "1 + x"}}, observe=point)
    assert dict(listing("boundary", rod.boundary))["boundary.right"] == "robin = 2, flux = 1 + x"
    assert dict(listing("domain", rod.domain))["grid.cells"] == "[4]"
    assert list(listing("observe", rod.observe)) == [("observe.tip", "point, at = [1]")]
