"""Find the kinks and jumps that the formula around them smooths out, as in `q*abs(q)`."""

from collections.abc import Iterator

from nlpsolve.model.declarations import Model
from nlpsolve.model.formula import Chain, Formula, Number, Operation, walk
from nlpsolve.model.writing import write


def without_a_corner(model: Model) -> set[Formula]:
    """Such as those in `abs(u)^1.5`, `max(0, u)^2`, `u*abs(u)^0.85` and `sign(u)*u^2`."""
    found: set[Formula] = set()
    for node in walk(*model.formulas()):
        if isinstance(node, Operation) and node.operator == "^":
            base, exponent = node.operands
            if isinstance(exponent, Number) and exponent.value > 1 and _is_zero_at_its_kink(base):
                found.add(base)
        elif isinstance(node, Chain) and node.operators[0] == "*":
            found.update(_damped_factors(node))
    return found


def has_bare_sign(model: Model) -> bool:
    """Whether some `sign` makes a formula jump."""
    signs = {node for node in walk(*model.formulas()) if _argument_of(node, "sign")}
    return not signs <= without_a_corner(model)


def _damped_factors(product: Chain) -> Iterator[Formula]:
    """An `abs(u)` or a `sign(u)` that another factor makes vanish where u does."""
    pairs = zip(product.operators, product.operands, strict=True)
    factors = [_base_of(factor) for operator, factor in pairs if operator == "*"]
    for factor in factors:
        if argument := _argument_of(factor, "abs") or _argument_of(factor, "sign"):
            others = (other for other in factors if other is not factor)
            if write(argument) in (write(_argument_of(one, "abs") or one) for one in others):
                yield factor


def _argument_of(formula: Formula, function: str) -> Formula | None:
    if isinstance(formula, Operation) and formula.operator == function:
        return formula.operands[0]
    return None


def _base_of(factor: Formula) -> Formula:
    inner = _argument_of(factor, "^") or _argument_of(factor, "neg")
    return factor if inner is None else _base_of(inner)


def _is_zero_at_its_kink(formula: Formula) -> bool:
    if not isinstance(formula, Operation) or formula.operator not in ("abs", "min", "max"):
        return False
    has_zero = any(isinstance(one, Number) and one.value == 0 for one in formula.operands)
    return formula.operator == "abs" or (has_zero and len(formula.operands) == 2)
