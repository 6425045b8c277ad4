"""The primal-dual interior point method.

The Newton system and step rules A, B and C are the paper's. What makes the method global follows
Wächter and Biegler's filter line search, and Nocedal, Wächter and Waltz's adaptive barrier.
"""

from nlpsolve.methods.base import Column, Method
from nlpsolve.methods.ipm.loop import interior_iterates
from nlpsolve.methods.ipm.options import IpmOptions

IPM = Method(
    "ipm",
    "Primal-dual interior point method with a filter line search; sparse, for any size.",
    interior_iterates,
    IpmOptions,
    (Column("mu"), Column("alpha", ".2g", 7), Column("shift", ".0e", 5), Column("kind", "s", 4)),
    {"scaling": False, "stopping": "paper", "barrier": "paper", "safeguards": False},
    is_sparse=True,
)
