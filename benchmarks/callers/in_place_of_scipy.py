"""A pytest plug-in that gives nlpsolve each call of one of SciPy's constrained methods."""

import scipy.optimize

import nlpsolve

CONSTRAINED = ("slsqp", "trust-constr", "cobyla", "cobyqa")
original = scipy.optimize.minimize
calls = 0


def minimize(fun, x0, args=(), method=None, *others, **keywords):
    global calls
    if str(method).lower() in CONSTRAINED or (method is None and keywords.get("constraints")):
        method, calls = nlpsolve.scipy_method, calls + 1
    return original(fun, x0, args, method, *others, **keywords)


def pytest_runtest_makereport(item, call):
    """Mark the tests that reached nlpsolve; others call SciPy's routines directly."""
    global calls
    if call.when == "call" and calls:
        item.user_properties.append(("reached", calls))
        calls = 0


scipy.optimize.minimize = minimize
