"""The stiffest stepped bar of a given volume, with its gradient from an adjoint solve.

A bar is fixed at one end and pulled at the end of each segment. The areas of the segments are
the design, and the displacements come from a finite-element solve, so the objective has no
formula. With two segments of unit length and unit loads the compliance is 4/a1 + 1/a2, whose
least value for a unit volume is 9, at a = (2/3, 1/3).

Run it with: python problems/examples/stepped_bar.py
"""

import numpy as np

import nlpsolve


def stepped_bar(segments: int = 2, volume: float = 1.0) -> nlpsolve.Problem:
    loads = np.ones(segments)
    stretch = np.eye(segments) - np.eye(segments, k=-1)  # from displacements to elongations

    def stiffness(areas):
        return stretch.T @ np.diag(areas) @ stretch

    def compliance(areas):
        """The work of the loads, f = p'u, where K(a) u = p."""
        return loads @ np.linalg.solve(stiffness(areas), loads)

    def compliance_gradient(areas):
        """df/da_i = -v' (dK/da_i) u, where K'v = df/du: one more solve, however many areas."""
        matrix = stiffness(areas)
        displacements = np.linalg.solve(matrix, loads)
        adjoint = np.linalg.solve(matrix.T, loads)
        return -(stretch @ adjoint) * (stretch @ displacements)

    material = nlpsolve.Constraint(
        np.sum, upper=volume, jacobian=np.ones_like, linear=True, name="volume"
    )
    return nlpsolve.Problem(
        compliance,
        start=np.full(segments, volume / segments),
        gradient=compliance_gradient,
        lower=1e-6,
        constraints=[material],
        variable_names=[f"a{number}" for number in range(1, segments + 1)],
        name="stepped bar",
    )


if __name__ == "__main__":
    problem = stepped_bar()
    print(nlpsolve.check_derivatives(problem))
    result = nlpsolve.solve(problem)
    print(f"{result.status}: compliance {result.objective:.6f}")
    for name, area in result.variables.items():
        print(f"{name} = {area:.6f}")
    print(f"One more unit of volume changes it at the rate {result.multipliers['volume']:.6f}.")
