"""usage: python -m benchmarks [OPTION]... [PART]..."""

import argparse
import compileall
import os
import platform
from pathlib import Path

import nlpsolve
from nlpsolve.core.process import tune_process


def main() -> None:
    tune_process()
    from benchmarks import (
        ampl_files,
        dynamics,
        factorized,
        fits,
        grid,
        large,
        many,
        small,
        stand_in,
    )

    parts = {
        "large": large.against_ipopt,
        "growth": large.growth,
        "grid": grid.against_ipopt,
        "nl": ampl_files.against_ipopt,
        "start-up": small.start_up,
        "small": small.solve_times,
        "load": small.load_times,
        "factorized": factorized.compare,
        "fits": fits.against_scipy,
        "dynamics": dynamics.against_pyomo,
        "jobs": many.two_jobs,
        "sweep": many.sweep,
        "forty": stand_in.forty_solves,
        "idaes": stand_in.idaes_tests,
        "estimation": stand_in.pyomo_examples,
        "scipy-tests": stand_in.scipy_tests,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--repeats", type=int, default=3, help="each time is the least of so many")
    default = Path(__file__).parents[1] / "problems" / "pierre_lowe"
    parser.add_argument("--collection", type=Path, default=default, help="flat model files")
    parser.add_argument("--fits", type=Path, help="model files and their certified.json")
    parser.add_argument("--grid", type=Path, help="a folder with a folder for each network")
    parser.add_argument("--nl", type=Path, action="append", default=[], help=".nl files")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    # An installed package has its bytecode; a checkout may not.
    compileall.compile_dir(Path(nlpsolve.__file__).parent, quiet=1)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.parts or parts:
        # A part reads the folder given under its own name, if it has such an option.
        parts[name](getattr(arguments, name, arguments.collection), arguments.repeats)


main()
