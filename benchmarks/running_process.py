"""Print the status and seconds of `nlpsolve.solve` on a file, in a process that has solved others.

usage: running_process.py FILE
"""

import sys
from importlib import import_module
from pathlib import Path
from time import perf_counter

import nlpsolve

HERE = Path(__file__).parent

# Such a process has done its imports, and has solved a large and a small model.
for library in ("feral", "scipy.linalg", "scipy.sparse.linalg", "sympy"):
    import_module(library)
nlpsolve.solve(HERE / "large" / "chained.yaml", parameters={"N": 1000})
nlpsolve.solve(HERE.parent / "problems" / "examples" / "hs71.yaml")
began = perf_counter()
result = nlpsolve.solve(sys.argv[1])
print(result.status, perf_counter() - began)
