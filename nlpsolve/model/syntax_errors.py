"""What to say, and what to suggest, when a formula holds a token that cannot stand there."""

from nlpsolve.core.errors import did_you_mean
from nlpsolve.model.functions import COMPARISONS, FUNCTIONS, SYNONYMS
from nlpsolve.model.text import shorten
from nlpsolve.model.tokens import END, is_name, is_number

_BRACES_HINT = " Inside YAML's { } or [ ], put quotes around a formula that has a comma."
_JOINED_LINES_HINT = " If a new constraint begins here, start each with `- ` or `name: `."
NO_PREFIX = "Write functions and operators plainly, as in exp(x) and x^2, with no prefix or dot."
INTEGRALITY = {"integer", "integers", "int", "binary"}
CONTINUOUS = "All variables are continuous; use lower and upper to limit them."
ONE_INDEX = "It stands for a whole row, as in `r in routes`, whose parts are r.from and r.to."
_FIXES = {
    "%": "Write mod(a, b) for a remainder, and 0.05 for 5%.",
    "√": "Write sqrt(...).",
    "|": "Write abs(...) for an absolute value, and `or` in a condition.",
    "&": "Write `and`.",
    "{": "Group with ( ).",
    "[": "Group with ( ); square brackets are for indices.",
    ":": "A range is written 1..N. After a name in YAML, the colon needs a space.",
    ";": "Write one formula at a time.",
    "∑": "Write sum(... for i in 1..N).",
    "for": "Index clauses go inside sum(...) or prod(...).",
    "in": "The formula comes first, as in sum(x[i]^2 for i in 1..N).",
    "and": "Write each relation as a constraint of its own, or as a range a <= f <= b.",
    "or": "Constraints all hold together. Solve once for each alternative.",
    "\\": "LaTeX is not read. Write a/b, sqrt(x) and x^(n + 1).",
    ".": NO_PREFIX,
    **dict.fromkeys("\"'", "Close the quotes around the key."),
}
_OTHER_FUNCTIONS = {
    "pow power": "a^b",
    "sqr square": "x^2",
    "cbrt": "x^(1/3)",
    "sgn signum": "sign(x)",
    "fabs": "abs(x)",
    "fmin minimum": "min(a, b)",
    "fmax maximum": "max(a, b)",
    "relu pos": "max(x, 0)",
    "clip clamp": "min(max(x, low), high)",
    "hypot norm2 dist": "norm(a, b)",
    "gamma tgamma": "exp(lgamma(x))",
    "gammaln loggamma lngamma": "lgamma(x)",
    "factorial fact": "exp(lgamma(n + 1))",
    "beta lbeta betaln": "lgamma(a) + lgamma(b) - lgamma(a + b) for its logarithm",
    "sigmoid expit plogis": "logistic(x)",
    "logit": "log(p/(1 - p))",
    "softplus": "logsumexp(0, x)",
    "logaddexp": "logsumexp(a, b)",
    "phi pnorm ndtr normsdist": "normcdf(x)",
    "dnorm": "normpdf(x)",
    "sinc": "sin(x)/x",
    "cot": "1/tan(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "mean avg average": "sum(x)/len(x)",
    "dot sumproduct": "sum(a[i]*b[i] for i in 1..N)",
    "count size length card": "len(x)",
    "if ifelse where heaviside step": "`a if condition else b`",
    "interp1 interpolate lookup vlookup": "interp(x, xs, ys)",
    "pchip": "spline(x, xs, ys)",
    "range": "1..N, which includes both ends",
}
"""What other languages call a function, and how it is written here."""


def unexpected(tokens: list[str], at: int, wanted: str) -> tuple[str, str]:
    """The message and the likely fix, for the token at a position."""
    token, previous = tokens[at], tokens[at - 1] if at else END
    if token == END:
        return f"the formula ends where {wanted} should follow", ""
    is_list_of_names = all(is_name(one) or one in (",", END) for one in tokens)
    if is_list_of_names and INTEGRALITY.intersection(map(str.lower, tokens)):
        return "variables cannot be restricted to whole numbers", CONTINUOUS
    follows_value = is_name(previous) or is_number(previous) or previous in (")", "]")
    starts_value = is_name(token) or is_number(token) or token == "("
    if follows_value and starts_value and token not in _FIXES and not wanted.startswith("'in"):
        message, fix = _missing_operator(shorten(previous), shorten(token))
        has_two_relations = all(COMPARISONS.keys() & part for part in (tokens[:at], tokens[at:]))
        return message, fix + _JOINED_LINES_HINT * has_two_relations
    shown = f"'{shorten(token)}'" if token.isprintable() else f"character U+{ord(token[0]):04X}"
    message = f"unexpected {shown} where {wanted} should be"
    if token == "," and is_number(previous) and is_number(tokens[at + 1]):
        return message, "Write numbers with a decimal point and no separators, such as 1234.5."
    if token == "," and COMPARISONS.keys() & tokens[at:]:
        return message, "Write one relation for each constraint."
    if token == "==" and at == 1:
        return "unexpected '=' after a name", "Write the formula alone, without `name =`."
    if token in COMPARISONS:
        return message, "A comparison belongs in a constraint, or after `if`."
    return message, _FIXES.get(token, "")


def instead_of_function(name: str) -> str:
    for names, written in _OTHER_FUNCTIONS.items():
        if name.lower() in names.split():
            return f"Write {written}."
    listed = f"The functions are {', '.join(sorted(FUNCTIONS))}."
    if len(name.rstrip("0123456789")) == 1:
        return f"To multiply, write {name}*(...)."
    return did_you_mean(name[:100], sorted(FUNCTIONS)) or listed


def is_label(tokens: list[str], at: int) -> bool:
    """Whether a relation ends here in `(2)`, `(2a)` or `(labour)`, as printed ones do."""
    inside = tokens[at + 1 : min(at + 4, len(tokens) - 3)]
    is_short = len(inside) == 1 or (len(inside) == 2 and is_number(inside[0]))
    is_bracket = tokens[at] == "(" and tokens[-3] == ")"
    return is_bracket and is_short and bool(COMPARISONS.keys() & tokens[:at])


def ambiguous_product(operator: str, number: str, following: str) -> tuple[str, str]:
    """For `1/2x` and `x^2y`, which people read in two ways."""
    factor = "(...)" if following == "(" else shorten(following)
    apart, together = f"{operator}{number}*{factor}", f"{operator}({number}*{factor})"
    return (
        f"after '{operator}', {number}{factor} can be read in two ways",
        f"Write {apart} or {together}.",
    )


def unclosed(bracket: str) -> tuple[str, str]:
    closing = ")" if bracket == "(" else "]"
    return f"this '{bracket}' is never closed", f"Add the missing '{closing}'.{_BRACES_HINT}"


def _missing_operator(previous: str, token: str) -> tuple[str, str]:
    message = f"an operator is missing between '{previous}' and '{token}'"
    if token in ("start", "lower", "upper"):
        return message, f"Put a comma before `{token}`."
    if token in ("free", "unrestricted"):
        return message, "Leave this out: a variable is free unless something limits it."
    if previous in FUNCTIONS or previous in SYNONYMS:
        return message, f"Write {previous}({token})."
    if is_number(previous) and (is_number(token) or token[0] == "_"):
        return message, "Write a number with no spaces or separators in it."
    if previous in (")", "]") or token == "(":
        return message, "To multiply, put a * between them."
    return message, f"To multiply, write {previous}*{token}."
