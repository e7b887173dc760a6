"""Models in discrete time, for the tests of this folder."""

import pytest

from qhawkes.numerics import ProcessModel


class Chains:
    """Builders of chains. `u * xi` has the variance 1, under the normal law or Student's with `nu` degrees."""

    @staticmethod
    def of(jump, *, nu=None, law=None, start=None, observe=None, every=1, flow=None, **parameters):
        unit = {"u": 1} if nu is None else {"nu": nu, "u": "sqrt((nu - 2) / nu)"}
        marks = law or ({"law": "normal"} if nu is None else {"law": "student", "nu": "nu"})
        return ProcessModel(
            state=list(jump),
            parameters=unit | parameters,
            start=start or {},
            flow=flow or {},
            observe=observe,
            price="p" if "p" in jump else None,
            events={"day": {"every": every, "jump": jump, "jumps": marks}},
        )

    def gjr(self, alpha=0.1, gamma=0, beta=0.85, omega=0.02, first=1, **others):
        jump = {"v": "omega + (alpha * (u * xi)^2 + gamma * min(u * xi, 0)^2 + beta - 1) * v", "p": "sqrt(v) * u * xi"}
        return self.of(jump, start={"v": first}, omega=omega, alpha=alpha, gamma=gamma, beta=beta, **others)

    def zhawkes(self, *, n_h, n_z, b=0, c=0.45, beta=0.03, omega=0.125, mean=0, **others):
        """ZHawkes with leverage. The mean of Z^2 is n_z times that of r^2."""
        r = "(mean + sqrt(s) * u * xi)"
        jump = {"H": f"beta * ({r}^2 - H)", "Z": f"sqrt(n_z * omega * (2 - omega)) * {r} - omega * Z", "p": r}
        values = {"n_h": n_h, "n_z": n_z, "b": b, "c": c, "beta": beta, "omega": omega, "mean": mean}
        return self.of(jump, start={"H": 1}, observe="s", **others, **values, s="b + n_h * H + (Z - c)^2")


@pytest.fixture
def chains():
    return Chains()
