"""Read a document's sections into a model."""

from collections.abc import Iterator
from math import isfinite

from nlpsolve.core.errors import did_you_mean
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.data import DataReader
from nlpsolve.formats.document import (
    Entries,
    Items,
    Node,
    duplicate,
    entries_of,
    fold_key,
    is_null,
    known_keys,
    spellings,
    start_of,
    text_of,
    wrong_kind,
)
from nlpsolve.model.declarations import (
    Constraint,
    Declaration,
    Definition,
    Expectation,
    Model,
    Parameter,
    Variable,
)
from nlpsolve.model.formula import Formula
from nlpsolve.model.indexing import SCALAR
from nlpsolve.model.scope import Scope
from nlpsolve.model.statements import declared_name, parse_constraint, parse_heading
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import plain

MODEL_KEYS = spellings(
    name="",
    description="",
    parameters="params",
    variables="vars",
    define="definitions",
    minimize="minimise",
    maximize="maximise",
    objective="",
    constraints="subject_to subjectto s.t.",
    options="",
    expect="",
) | {"$schema": "$schema"}
VARIABLE_KEYS = spellings(start="x0 initial", lower="lb", upper="ub")
EXPECT_KEYS = spellings(status="", objective="", tolerance="tol")
STATUSES = (
    *("optimal", "acceptable", "infeasible", "unbounded", "iteration_limit", "time_limit"),
    *("stalled", "evaluation_error", "interrupted", "error"),
)
_SENSES = spellings(minimize="minimise min", maximize="maximise max")


def read_sections(root: Node, bundle: Bundle, name: str, notes: list[str]) -> Model:
    if not isinstance(root, Entries):
        if is_null(root):
            raise start_of(root).error("the file has no model in it", "Begin with `variables:`.")
        fix = "A YAML model begins with a key such as `variables:`; plain text belongs in .nlp."
        raise wrong_kind(root, "a model", "a mapping", fix)
    if {"schema", "status"} <= {key.value for key, _ in root.entries}:
        fix = "Give the model's file here. `verify` takes the model first, and then the record."
        raise root.start.error("this is a result record, not a model", fix)
    keys = known_keys(root.entries, MODEL_KEYS, "the model")
    nodes = {key: node for key, (_, node) in keys.items()}
    parameters = entries_of(nodes.get("parameters"), "parameters", "{N: 10}")
    variables = _variable_entries(nodes.get("variables"))
    definitions = entries_of(nodes.get("define"), "define", "{area: x*y}")
    if not variables:
        where = keys["variables"][0] if "variables" in keys else root.start
        raise where.error("the model has no variables", "Declare some, such as `x: {start: 1}`.")
    reader = _Reader(bundle, _names([*parameters, *variables, *definitions]), notes)
    sense, objective = reader.objective(keys)
    options = _options(nodes.get("options"))
    return Model(
        name=_prose(nodes.get("name"), "name") or name,
        parameters={p.name: p for p in (reader.parameter(*entry) for entry in parameters)},
        variables={v.name: v for v in (reader.variable(*entry) for entry in variables)},
        definitions={d.name: d for d in (reader.definition(*entry) for entry in definitions)},
        objective=objective,
        sense=sense,
        constraints=reader.constraints(nodes.get("constraints")),
        description=_prose(nodes.get("description"), "description"),
        options={key: plain(value.value) for key, (_, value) in options.items()},
        option_texts=options,
        expect=_expectation(nodes.get("expect"), DataReader(bundle, (), notes)),
        notes=tuple(notes),
    )


class _Reader(DataReader):
    def parameter(self, key: Text, node: Node) -> Parameter:
        heading = parse_heading(key, self.declared)
        value = self.data(_placed(node, key), f"parameter {heading.name}", heading.clauses)
        return Parameter(key, 0, heading.name, heading.clauses, value)

    def definition(self, key: Text, node: Node) -> Definition:
        heading = parse_heading(key, self.declared)
        value = self.formula(_placed(node, key), f"define {heading.name}", heading.clauses)
        return Definition(key, 0, heading.name, heading.clauses, value)

    def variable(self, key: Text, node: Node) -> Variable:
        heading = parse_heading(key, self.declared)
        if isinstance(node, Items) and not heading.clauses:
            fix = "Write {lower: ..., upper: ...} for bounds, or declare a family x[i in 1..N]."
            raise wrong_kind(node, f"variable {heading.name}", "a start or a mapping", fix)
        if not isinstance(node, Entries):
            node = Entries(key, [(Text("start", key.file), node)])
        keys = known_keys(node.entries, VARIABLE_KEYS, f"variable {heading.name}")
        given = {
            role: self.data(value, role, heading.clauses)
            for role, (_, value) in keys.items()
            if not is_null(value)
        }
        return Variable(key, 0, heading.name, heading.clauses, **given)

    def objective(self, keys: dict[str, tuple[Text, Node]]) -> tuple[float, Formula | None]:
        given = [key for key in keys if key in ("minimize", "maximize", "objective")]
        if len(given) > 1:
            fix = "Keep one, or join them in a weighted sum."
            raise keys[given[1]][0].error(f"the model has both {given[0]} and {given[1]}", fix)
        if not given:
            return 1.0, None
        sense, (key, node) = given[0], keys[given[0]]
        if sense == "objective" and isinstance(node, Entries):
            return self.objective(known_keys(node.entries, _SENSES, "objective"))
        if sense == "objective":
            self.notes.append("`objective` is minimized. Write `maximize` for the opposite.")
        formula = self.formula(_placed(node, key), "the objective")
        return -1.0 if sense == "maximize" else 1.0, formula

    def constraints(self, node: Node | None) -> tuple[Constraint, ...]:
        entries = list(_constraint_entries(node))
        headings = [self._constraint_heading(key) if key else None for key, _ in entries]
        taken: dict[str, Text] = {}
        for (key, _), heading in zip(entries, headings, strict=True):
            if key and heading and taken.setdefault(heading.name, key) is not key:
                raise duplicate(f"the constraint '{heading.name}'", key, taken[heading.name])
        constraints = []
        for number, ((key, body), heading) in enumerate(zip(entries, headings, strict=True), 1):
            text = text_of(_placed(body, key or start_of(body)), "a constraint")
            if text.is_null:
                raise text.error("this constraint is empty", "Write one, such as x + y <= 1.")
            name = f"c{number}"
            while name in taken:
                name += "_"
            named = heading or Declaration(text, 0, name, ())
            constraints.append(parse_constraint(named, text, self.declared))
        return tuple(constraints)

    def _constraint_heading(self, key: Text) -> Declaration:
        """Nothing refers to a constraint, so a single one may be called anything."""
        if "[" in plain(key.value):
            return parse_heading(key, self.declared)
        return Declaration(key, 0, plain(key.value), ())


def _placed(node: Node, key: Text) -> Node:
    """An empty value is best pointed at by its key."""
    is_empty = isinstance(node, Text) and not node.value
    return Text("", key.file, key.offset, True) if is_empty else node


def _names(entries: list[tuple[Text, Node]]) -> dict[str, Text]:
    names: dict[str, Text] = {}
    for key, _ in entries:
        if (name := declared_name(key)) in names:
            first, second = sorted((names[name], key), key=lambda text: text.offset)
            raise duplicate(f"the name '{name}'", second, first)
        names[name] = key
    return names


def _variable_entries(node: Node | None) -> list[tuple[Text, Node]]:
    """A list may also give bare names."""
    if not isinstance(node, Items):
        return entries_of(node, "variables", "{x: {start: 1, lower: 0}}")
    entries: list[tuple[Text, Node]] = []
    for item in node.items:
        if isinstance(item, Text):
            entries.append((item, Text("", item.file, is_null=True)))
        else:
            entries += _variable_entries(item)
    return entries


def _constraint_entries(node: Node | None) -> Iterator[tuple[Text | None, Node]]:
    if node is None or is_null(node):
        return
    for item in node.items if isinstance(node, Items) else [node]:
        if isinstance(item, Entries) and _is_name_and_formula(item):
            fix = "Make the name the key, as in `budget: x + y <= 1`."
            raise item.start.error("a constraint has no key 'name'", fix)
        yield from item.entries if isinstance(item, Entries) else [(None, item)]


def _is_name_and_formula(item: Entries) -> bool:
    """`{name: budget, expr: ...}`, as other tools write it. A relation may be called `name`."""
    return any(
        key.value == "name" and isinstance(value, Text) and value.value.isidentifier()
        for key, value in item.entries
    )


def _prose(node: Node | None, subject: str) -> str:
    return "" if node is None or is_null(node) else text_of(node, subject).value


def _options(node: Node | None) -> dict[str, tuple[Text, Text]]:
    """Which options exist depends on the method, so `model_options` checks them."""
    options: dict[str, tuple[Text, Text]] = {}
    for key, value in entries_of(node, "options", "{method: ipm, tol: 1e-9}"):
        if (name := fold_key(key.value)) in options:
            raise duplicate(f"the option '{name}'", key, options[name][0])
        if is_null(value):
            raise key.error(f"the option '{shorten(name)}' has no value", "Write `key: value`.")
        options[name] = key, text_of(value, f"option {name}")
    return options


def _expectation(node: Node | None, reader: DataReader) -> Expectation | None:
    if is_null(node):
        return None
    keys = known_keys(entries_of(node, "expect", "{objective: 0}"), EXPECT_KEYS, "expect")
    status, numbers = None, {}
    for key, (_, value) in keys.items():
        text = text_of(value, key)
        if key == "status":
            if (status := fold_key(text.value)) not in STATUSES:
                near = did_you_mean(status, STATUSES) if status != "solved" else ""
                fix = near or f"It is one of {', '.join(STATUSES)}."
                raise text.error(f"there is no status '{shorten(text.value)}'", fix)
            continue
        numbers[key] = Scope(Model("", {})).data(reader.formula(text, key), SCALAR, key)
        if not isfinite(numbers[key]) or (key == "tolerance" and numbers[key] < 0):
            raise text.error(f"the expected {key} cannot be {shorten(text.value)}")
    return Expectation(status, **numbers)
