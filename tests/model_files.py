"""Helpers for tests that read models."""

from pathlib import Path

import numpy as np
import pytest

from nlpsolve.core.errors import InputError
from nlpsolve.loading import load

EXAMPLES = Path(__file__).parents[1] / "nlpsolve" / "examples"
EVERYDAY = Path(__file__).parent / "everyday"


def save(folder, content, name="model.yaml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        load(source, **options)
    return caught.value


def at(program, x=None):
    """The objective, its gradient and its Hessian's lower triangle."""
    with np.errstate(all="ignore"):
        point = program.evaluate(program.start if x is None else np.array(x, dtype=float))
        hessian = program.hessian_values(point, np.zeros(program.constraint_count))
        return point.objective, point.gradient, program.hessian_pattern.dense(hessian)


@np.errstate(all="ignore")
def contents(source, **options):
    """All that a method can learn of a model at its start, for comparing two ways to write it."""
    program = load(source, **options).program
    point = program.evaluate(program.start)
    arrays = {
        "bounds": (program.start, program.lower, program.upper),
        "limits": (program.constraint_lower, program.constraint_upper),
        "values": np.r_[point.objective, point.constraints],
        "first": np.vstack([point.gradient, program.jacobian_pattern.dense(point.jacobian_values)]),
    }
    names = [*program.variable_names, *program.constraint_names]
    return {key: np.round(value, 12).tolist() for key, value in arrays.items()} | {"names": names}


def starts(source, **options):
    """Each variable's start by name, which is how a test sees the values that were read."""
    program = load(source, **options).program
    return dict(zip(program.variable_names, program.start.tolist(), strict=True))
