"""Print the status and seconds of `nlpsolve.solve` on a file, in a process that has solved others.

usage: running_process.py FILE
"""

import sys
from pathlib import Path
from time import perf_counter

import nlpsolve

HERE = Path(__file__).parent

# A large and a small model, which between them bring in the imports.
nlpsolve.solve(HERE / "large" / "chained.yaml", parameters={"N": 1000})
nlpsolve.solve(HERE.parent / "problems" / "examples" / "hs71.yaml")
began = perf_counter()
result = nlpsolve.solve(sys.argv[1])
print(result.status, perf_counter() - began)
