"""A pytest plug-in, and all that a user adds to a script."""

import nlpsolve.pyomo

nlpsolve.pyomo.replace_ipopt()
