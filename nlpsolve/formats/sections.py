"""Read a document's sections into a model."""

from collections.abc import Iterator
from dataclasses import replace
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
from nlpsolve.formats.horizon import TimeSection
from nlpsolve.formats.table_sources import open_table, read_set
from nlpsolve.formats.textbook import with_implied_variables
from nlpsolve.model import resolution
from nlpsolve.model.declarations import (
    Constraint,
    Declaration,
    Definition,
    Expectation,
    Model,
    Parameter,
    Variable,
)
from nlpsolve.model.formula import Formula, Operation, ends_of
from nlpsolve.model.indexing import SCALAR
from nlpsolve.model.namespace import Namespace
from nlpsolve.model.scope import Scope
from nlpsolve.model.statements import declared_name, parse_constraint, parse_domain, parse_heading
from nlpsolve.model.tables import DataTable
from nlpsolve.model.text import Text, shorten
from nlpsolve.model.tokens import plain

MODEL_KEYS = spellings(
    name="",
    description="",
    sets="",
    tables="",
    time="",
    intervals="",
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


def read_sections(
    root: Node, bundle: Bundle, name: str, notes: list[str], is_textbook: bool = False
) -> Model:
    """In a textbook's notation, the variables need not be declared."""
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
    sets = entries_of(nodes.get("sets"), "sets", "{periods: [night, day]}")
    tables = entries_of(nodes.get("tables"), "tables", "{plants: {file: plants.csv, key: name}}")
    where = keys["variables"][0] if "variables" in keys else root.start
    no_variables = where.error(
        "the model has no variables", "Declare some, such as `x: {start: 1}`."
    )
    if not (variables or (is_textbook and "time" not in keys)):
        raise no_variables
    time, valued = TimeSection.of(keys), [*parameters, *variables, *definitions]
    names = Namespace(_names([*sets, *tables, *valued, *([(time.name, root)] if time else [])]))
    if time:
        time.declare(names, [key for key, _ in valued])
    reader = _Reader(bundle, names, notes, may_name_keys=bool(sets or tables))
    listed = reader.sets(sets)
    sense, objective = reader.objective(keys)
    options = _options(nodes.get("options"))
    model = Model(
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
        expect=_expectation(nodes.get("expect")),
        horizon=time.read(reader) if time else None,
    )
    model = resolution.find_members(names, replace(model, tables=listed | reader.tables(tables)))
    if not variables and not (model := with_implied_variables(model, names, notes)).variables:
        raise no_variables
    resolution.finish(names, model)
    return replace(model, notes=tuple(notes))


class _Reader(DataReader):
    def sets(self, entries: list[tuple[Text, Node]]) -> dict[str, DataTable]:
        """Those that list their members. A range such as `1..24` goes to the parser."""
        sets = {}
        for key, node in entries:
            name = _plain_name(key)
            if not isinstance(node, Text):
                sets[name] = read_set(name, node, self.files)
                continue
            if ".." not in node.value or not ends_of(span := parse_domain(node, self.names)):
                fix = "List its members in [ ], or write a range such as 1..24."
                raise start_of(_placed(node, key)).error(
                    f"set {name} is neither a list nor a range", fix
                )
            assert isinstance(span, Operation)
            self.names.ranges[name] = span
        return sets

    def tables(self, entries: list[tuple[Text, Node]]) -> dict[str, DataTable]:
        """After the formulas, which show what is needed of each."""
        sources = [
            open_table(_plain_name(k), _placed(node, k), self.files, self.names)
            for k, node in entries
        ]
        resolution.find_columns(self.names, {source.name: source.headers for source in sources})
        read = dict.fromkeys((field.table, field.header) for field in self.names.fields)
        return {
            source.name: source.table([h for table, h in read if table == source.name], self.notes)
            for source in sources
        }

    def parameter(self, key: Text, node: Node) -> Parameter:
        heading = parse_heading(key, self.names)
        subject = f"parameter {heading.name}"
        value = self.data(_placed(node, key), heading.name, subject, heading.clauses)
        return Parameter(key, 0, heading.name, heading.clauses, value)

    def definition(self, key: Text, node: Node) -> Definition:
        heading = parse_heading(key, self.names)
        value = self.formula(_placed(node, key), f"define {heading.name}", heading.clauses)
        return Definition(key, 0, heading.name, heading.clauses, value)

    def variable(self, key: Text, node: Node) -> Variable:
        heading = parse_heading(key, self.names)
        if isinstance(node, Items) and not heading.clauses:
            fix = "Write {lower: ..., upper: ...} for bounds, or declare a family x[i in 1..N]."
            raise wrong_kind(node, f"variable {heading.name}", "a start or a mapping", fix)
        if not isinstance(node, Entries):
            node = Entries(key, [(Text("start", key.file), node)])
        keys = known_keys(node.entries, VARIABLE_KEYS, f"variable {heading.name}")
        given = {
            role: self.data(value, f"{heading.name}'s {role}", role, heading.clauses)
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
        formula = self.formula(_placed(_not_dashed(node), key), "the objective")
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
            text = text_of(_placed(_not_dashed(body), key or start_of(body)), "a constraint")
            if text.is_null:
                raise text.error("this constraint is empty", "Write one, such as x + y <= 1.")
            name = f"c{number}"
            while name in taken:
                name += "_"
            named = heading or Declaration(text, 0, name, ())
            constraints.append(parse_constraint(named, text, self.names))
        return tuple(constraints)

    def _constraint_heading(self, key: Text) -> Declaration:
        """Nothing refers to a constraint, so a single one may be called anything."""
        if "[" in plain(key.value):
            return parse_heading(key, self.names)
        return Declaration(key, 0, plain(key.value), ())


def _not_dashed(node: Node) -> Node:
    """On a line of its own, `- x + x^2` is a list to YAML, and the dash may be meant either way."""
    if isinstance(node, Items) and len(node.items) == 1 and isinstance(node.items[0], Text):
        formula, start = shorten(node.items[0].value), node.start
        if start.file.content.startswith("-", start.offset):
            fix = f'If it is a minus sign, write "- {formula}" in quotes. If not, remove it.'
            raise start.error("to YAML, this dash begins a list", fix)
    return node


def _placed(node: Node, key: Text) -> Node:
    """An empty value is best pointed at by its key."""
    is_empty = isinstance(node, Text) and not node.value
    return Text("", key.file, key.offset, True) if is_empty else node


def _plain_name(key: Text) -> str:
    if "[" in plain(key.value) or "(" in plain(key.value):
        raise key.error("a set or a table takes no index", "Give it a plain name.")
    return declared_name(key)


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


def _expectation(node: Node | None) -> Expectation | None:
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
        reader = DataReader(Bundle("", b""), Namespace(), [])
        formula, empty = reader.formula(text, key), Model("", {})
        resolution.settle(reader.names, empty)
        numbers[key] = Scope(empty).data(formula, SCALAR, key)
        if not isfinite(numbers[key]) or (key == "tolerance" and numbers[key] < 0):
            raise text.error(f"the expected {key} cannot be {shorten(text.value)}")
    return Expectation(status, **numbers)
