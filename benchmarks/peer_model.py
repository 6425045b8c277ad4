"""Read a flat model file into CasADi, independently of nlpsolve's parser and derivatives."""

import ast
import operator
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import yaml

NAMES = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan atan2"
FUNCTIONS = {name: getattr(ca, name) for name in NAMES.split()} | {"abs": ca.fabs, "pi": np.pi}
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@dataclass
class PeerModel:
    """Minimize f, which is `sense` times the user's objective, with g and x inside limits."""

    x: ca.SX
    f: ca.SX
    g: ca.SX
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    sense: float


def read_document(path: Path) -> dict[str, Any]:
    document: dict[str, Any] = yaml.load(
        path.read_text(), getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    )
    if isinstance(constraints := document.setdefault("constraints", {}), list):
        document["constraints"] = {f"c{number}": text for number, text in enumerate(constraints, 1)}
    return document


def read(path: Path) -> PeerModel:
    sys.setrecursionlimit(50_000)
    document = read_document(path)
    variables = document["variables"]
    x = ca.SX.sym("x", len(variables))
    names = FUNCTIONS | {name: x[index] for index, name in enumerate(variables)}
    rows = [_row(text, names) for text in document["constraints"].values()]
    sense = -1.0 if "maximize" in document else 1.0
    objective = _formula(document.get("minimize") or document.get("maximize") or "0", names)
    columns = (
        np.array([float((entry or {}).get(key, default)) for entry in variables.values()])
        for key, default in (("start", 0.0), ("lower", -np.inf), ("upper", np.inf))
    )
    limits = (np.array([row[side] for row in rows]) for side in (1, 2))
    bodies = ca.vertcat(ca.SX(0, 1), *(row[0] for row in rows))
    return PeerModel(x, sense * objective, bodies, *columns, *limits, sense)


def _row(text: str, names: dict[str, Any]) -> tuple[ca.SX, float, float]:
    relation = next(sign for sign in ("==", "<=", ">=") if sign in text)
    parts = [_formula(part, names) for part in text.split(relation)]
    if len(parts) == 3:
        low, high = sorted((float(parts[0]), float(parts[2])))
        return parts[1], low, high
    left, right = parts
    body, limit = (left, float(right)) if right.is_constant() else (left - right, 0.0)
    return body, -np.inf if relation == "<=" else limit, np.inf if relation == ">=" else limit


def _formula(text: str, names: dict[str, Any]) -> ca.SX:
    # The underscore lets a variable have the name of a Python keyword.
    source = re.sub(r"(?<![\w.])(?=[A-Za-z])", "_", text.strip().replace("^", "**"))
    return ca.SX(_value(ast.parse(source, mode="eval").body, names))


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name(name):
            return names[name[1:]]
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](_value(operand, names))
        case ast.BinOp(left, sign, right):
            return OPERATORS[type(sign)](_value(left, names), _value(right, names))
        case ast.Call(ast.Name(name), arguments):
            return FUNCTIONS[name[1:]](*(_value(argument, names) for argument in arguments))
    raise ValueError(f"not a flat formula: {ast.unparse(node)}")
