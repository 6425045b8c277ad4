"""What to say, and what to suggest, when a formula holds a token that cannot stand there."""

from nlpsolve.model.functions import COMPARISONS, FUNCTIONS
from nlpsolve.model.text import shorten
from nlpsolve.model.tokens import END, is_name, is_number

_BRACES_HINT = " Inside YAML's { } or [ ], put quotes around a formula that has a comma."
_JOINED_LINES_HINT = " If a new constraint begins here, start each with `- ` or `name: `."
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
    ".": "Write functions and operators plainly, as in exp(x) and x^2, with no prefix or dot.",
}


def unexpected(tokens: list[str], at: int, wanted: str) -> tuple[str, str]:
    """The message and the likely fix, for the token at a position."""
    token, previous = tokens[at], tokens[at - 1] if at else END
    if token == END:
        return f"the formula ends where {wanted} should follow", ""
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


def unclosed(bracket: str) -> tuple[str, str]:
    closing = ")" if bracket == "(" else "]"
    return f"this '{bracket}' is never closed", f"Add the missing '{closing}'.{_BRACES_HINT}"


def _missing_operator(previous: str, token: str) -> tuple[str, str]:
    message = f"an operator is missing between '{previous}' and '{token}'"
    if token in ("start", "lower", "upper"):
        return message, f"Put a comma before `{token}`."
    if previous in FUNCTIONS:
        return message, f"Write {previous}({token})."
    if is_number(previous) and (is_number(token) or token[0] == "_"):
        return message, "Write a number with no spaces or separators in it."
    if previous in (")", "]") or token == "(":
        return message, "To multiply, put a * between them."
    return message, f"To multiply, write {previous}*{token}."
