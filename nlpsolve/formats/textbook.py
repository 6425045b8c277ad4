"""The ways in which a textbook writes a problem, turned into the plain statements of .nlp."""

import re
from collections.abc import Iterator
from dataclasses import replace

from nlpsolve.formats.nlp_text import outside_brackets, part_of, split_at_commas, top_level
from nlpsolve.model.declarations import Model, Variable
from nlpsolve.model.formula import Chain, Formula, Number, Reference
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.resolution import as_product
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import plain

_NAME = r"[^\W\d]\w*"
_ENTRY = re.compile(rf"{_NAME}(\s*\[[^\]]*\])*(\([\w.]+\))?")
_RELATION = re.compile(r"[<>=]=|=[<>]|[=<>≤≥≦≧⩽⩾]")
_TITLE = re.compile(rf"{_NAME}\s*(\([\w\s,]*\)\s*)?(:?=(?![=<>])|:)")
_BOUND = re.compile(r"(?s)(.+?)(<=|≤|>=|≥)")
_ATTRIBUTE = re.compile(r"(?i)(start|x0|initial|lower|lb|upper|ub)\b\s*(?!\[\w+ in )[^\s<>≤≥]")


def with_implied_variables(model: Model, names: Namespace, notes: list[str]) -> Model:
    """Every unknown name becomes a variable. They are put in order, with x2 before x10."""
    uses = [one for one, _ in names.unknown if not one.indices]
    found = {one.name: one for one in reversed(uses)}
    names.unknown[:] = [entry for entry in names.unknown if entry[0].indices]
    ordered = sorted(found, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
    listed = shorten(", ".join(ordered), 300)
    notes.append(f"The file declares no variables, so these are its variables: {listed}.")
    notes += _likely_slips(model, names, uses, ordered)
    variables = {name: Variable(found[name].source, found[name].at, name, ()) for name in ordered}
    return replace(model, variables=variables)


def _likely_slips(
    model: Model, names: Namespace, uses: list[Reference], variables: list[str]
) -> Iterator[str]:
    """Where nothing is declared, a slip of the pen makes a variable instead of an error."""
    known = {*variables, *names.declared, "pi", "π"}
    by_letters: dict[str, str] = {}
    as_units = {_unit_of(constraint.sides[-1]) for constraint in model.constraints}
    used_otherwise = {use.name for use in uses if use not in as_units}
    for name in variables:
        if product := as_product(name, known):
            yield f"{name} is one variable. To multiply, write {product}."
        elif name not in used_otherwise:
            yield f"{name} is a variable that multiplies a limit. If it is a unit, leave it out."
        if (twin := by_letters.setdefault(name.casefold(), name)) != name:
            yield f"{twin} and {name} are two variables, since upper and lower case differ."


def _unit_of(limit: Formula) -> Formula | None:
    """The factor after the number, as in `355 mL`."""
    if isinstance(limit, Chain) and limit.operators == "**":
        return limit.operands[1] if isinstance(limit.operands[0], Number) else None
    return None


def objective(text: Text) -> Text:
    """Without the name in `cost: ...` or `f(x, y) = ...`."""
    title = _TITLE.match(plain(text.value))
    return part_of(text, title.end()) if title else text


def variables(text: Text) -> Iterator[tuple[Text, tuple[str, Text] | None, Text]]:
    """For `var 0 <= x, y <= 1`: each heading, the bound before it, and the attributes after."""
    leading = None
    if (bound := _BOUND.match(plain(text.value))) and _is_leading_bound(text, bound.end()):
        sign = "lower" if bound[2] in "<=≤" else "upper"
        leading = sign, part_of(text, 0, bound.end(1))
        text = part_of(text, bound.end())
    headings = []
    while True:
        heading, text = split_heading(text)
        headings.append(heading)
        following = part_of(text, 1)
        if not (plain(text.value[:1]) == "," and re.match(_NAME, following.value)):
            break
        if _ATTRIBUTE.match(plain(following.value)):
            break
        text = following
    another = next((one for one in split_at_commas(text)[1:] if _begins_variable(one)), None)
    end = None if another is None else another.offset - text.offset
    yield from ((heading, leading, part_of(text, 0, end)) for heading in headings)
    if end is not None:
        yield from variables(part_of(text, end))


def _begins_variable(part: Text) -> bool:
    """As `y >= 0` does in `var x >= 0, y >= 0`."""
    value = plain(part.value)
    is_attribute = _ATTRIBUTE.match(value) or value[:1] in "<>≤≥:"
    return not is_attribute and bool(re.search(r"[<>≤≥]|\s(start|lower|upper)\s", value))


def _is_leading_bound(text: Text, end: int) -> bool:
    """`0 <= z` and `low <= z <= high` have one. `z <= high` and `z start 1, <= high` do not."""
    if not re.match(_NAME, text.value):
        return True
    first = split_at_commas(text)[0].value
    signs = [match.start() for match in re.finditer("[<>≤≥]", plain(first))]
    outside = set(outside_brackets(text, "<>≤≥")).intersection(signs)
    return len(outside) == 2 and min(outside) < end and not re.search(r"\bif\b", first)


def split_heading(text: Text) -> tuple[Text, Text]:
    """`x`, `x(t)` or `x[i in 1..N]`, and what follows it."""
    value = plain(text.value)
    end = len(re.split(r"[\s\[=:<>≤≥,]", value, maxsplit=1)[0])
    if value[end:].lstrip().startswith("["):
        end = next(outside_brackets(text, "]"), len(value) - 1) + 1
    if time := re.match(rf"\s*\(\s*{_NAME}\s*\)", value[end:]):
        end += time.end()
    return part_of(text, 0, end), part_of(text, end)


def relations(text: Text, notes: list[str]) -> list[Text]:
    """One for each in `x >= 0, y >= 1`, in `x1, x2 >= 0` and in `0 <= x, y <= 1`."""
    if conjunction := re.match(r"and\s+(?=[\w(])", text.value):
        text = part_of(text, conjunction.end())
    parts = split_at_commas(text)
    if len(parts) == 1 or re.search(r"\bfor\b|\d,\d", top_level(text)):
        return [text]
    found: list[Text] = []
    while parts:
        ends = (k for k, part in enumerate(parts) if _ends_relation(part, parts[k + 1 :]))
        end = next(ends, None)
        if end is None or (shared := _sharing(parts[: end + 1])) is None:
            return [text]
        if end == 1 and all(_RELATION.search(part.value) for part in parts[:2]):
            listed = " and ".join(f"'{shorten(one.value, 30)}'" for one in shared)
            notes.append(f"Line {text.place().line} was read as {listed}.")
        found, parts = found + shared, parts[end + 1 :]
    return found


def _ends_relation(part: Text, rest: list[Text]) -> bool:
    """`0 <= x` is left open if the list goes on to `y <= 1`, or to a bare name at the end."""
    sides = _RELATION.split(plain(part.value))
    if len(sides) == 1:
        return not rest
    is_name = [bool(_ENTRY.fullmatch(side.strip())) for side in sides]
    if not rest or is_name != [False, True]:
        return True
    following = _RELATION.split(plain(rest[0].value))
    signs = [_RELATION.findall(plain(one.value)) for one in (part, rest[0])]
    return not (_ENTRY.fullmatch(following[0].strip()) and signs[1] in ([], signs[0]))


def _sharing(parts: list[Text]) -> list[Text] | None:
    """Each name with what stands before the first name and after the last."""
    if len(parts) == 1:
        return parts if _RELATION.search(plain(parts[0].value)) else None
    first, last = (_RELATION.search(plain(part.value)) for part in (parts[0], parts[-1]))
    before = parts[0].value[: first.end()] if first else ""
    after = parts[-1].value[last.start() :] if last else ""
    names = [
        part_of(parts[0], len(before)),
        *parts[1:-1],
        part_of(parts[-1], 0, last.start() if last else None),
    ]
    if not (before or after) or not all(_ENTRY.fullmatch(name.value) for name in names):
        return None
    offsets = [parts[0].offset if before else name.offset for name in names]
    return [
        Text(f"{before} {name.value} {after}".strip(), name.file, offset)
        for name, offset in zip(names, offsets, strict=True)
    ]
