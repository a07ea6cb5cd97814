"""An answer does not change with the units, the order of the inputs, or the wording."""

import numpy as np
import pytest

import emulator

pytestmark = pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")


class Statement:
    """One study, in some units of x and of the outputs, and with its inputs in some order."""

    def __init__(self, x_unit=1.0, units=(1.0, 1.0), order="xwz"):
        self.x_unit, self.units = x_unit, units
        rng = np.random.default_rng(3)
        x, w, z = rng.random(30), rng.random(30), rng.normal(0, 1.5, 30)
        columns = {"x": x * x_unit, "w": w, "z": z}
        inputs = {
            "x": {"min": 0, "max": x_unit},
            "w": {"min": 0, "max": 1},
            "z": {"distribution": "normal", "mean": 0, "sd": 1},
        }
        u = np.sin(3 * x) + w + 0.3 * z + 0.1 * np.sin(3 * z)
        v = x * w - 0.2 * z + 0.3 * np.cos(5 * w)
        self.model = emulator.fit(
            {name: columns[name] for name in order},
            {"u": u * units[0], "v": v * units[1]},
            inputs={name: inputs[name] for name in order},
            constraints=f"x / {x_unit} + w <= 1.5",
            kernel="matern52",
        )

    def worded(self, text):
        """A text whose U and V are the outputs in the first statement's units."""
        return text.replace("U", f"(u / {self.units[0]})").replace("V", f"(v / {self.units[1]})")


@pytest.fixture(scope="module")
def statements():
    return Statement(), Statement(1e-6, (1e9, 1e-7), "zxw")


def test_a_risk(statements):
    plain, other = statements
    found = [
        emulator.risk(plain.model, "u > 2.4 or v < -0.65"),
        emulator.risk(plain.model, "not (2.4 >= u and -0.65 <= v)"),
        emulator.risk(plain.model, "max(u - 2.4, -0.65 - v) > 0"),
        emulator.risk(other.model, "v < -0.65e-7 or u > 2.4e9"),
    ]
    numbers = np.array([(each.probability, each.lower, each.upper) for each in found])
    np.testing.assert_allclose(numbers[1:, 0], numbers[0, 0], rtol=0.05)
    np.testing.assert_allclose(numbers[1:], numbers[[0] * 3], rtol=0.25)
    assert numbers[0, 2] > 1.2 * numbers[0, 1]


def test_a_reliable_design(statements):
    found = [
        emulator.optimize(each.model, "u", subject_to=each.worded(limit), reliability=0.9)
        for each, limit in zip(
            statements, ["U >= 0.6 and V >= -0.5", "min(U - 0.6, V + 0.5) >= 0"], strict=True
        )
    ]
    assert found[1]["u_mean"][0] / 1e9 == pytest.approx(found[0]["u_mean"][0], abs=0.03)


def test_sobol_indices(statements):
    plain, other = (emulator.sensitivity(each.model, "u") for each in statements)
    order = [other.inputs.index(name) for name in plain.inputs]
    np.testing.assert_allclose(other.first[order], plain.first, atol=0.02)
    np.testing.assert_allclose(other.total[order], plain.total, atol=0.02)
