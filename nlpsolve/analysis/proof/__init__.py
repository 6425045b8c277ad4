"""A rigorous proof that a strict local minimizer lies near a point. `theorem` has the argument."""

from nlpsolve.analysis.proof.prover import Proof, outward, prove

__all__ = ["Proof", "outward", "prove"]
