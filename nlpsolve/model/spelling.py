"""Catch misspelled keys in conditions, where they would match nothing and go unseen.

A cell `Seatle` makes `r.from == p` false for every plant, and so frees its route of any limit.
"""

from collections.abc import Iterator
from functools import cached_property

from nlpsolve.model.declarations import Model, ValueList
from nlpsolve.model.tables import DataColumn, DataTable, Key, decimal_of, fold_case, key_of


class SpellingCheck:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.notes: list[str] = []
        self._passed: set[tuple[DataColumn, object]] = set()

    def same_case(self, column: DataColumn, other: DataColumn | str) -> None:
        """Refuse a cell that differs only in case from a key that it is compared with."""
        if (column, other) in self._passed:
            return
        known = {key_of(other, decimal_of(other))} if isinstance(other, str) else set(other.keys)
        if strays := set(column.keys) - known:
            folded = {fold_case(key): key for key in known}
            for row, key in enumerate(column.keys):
                if key in strays and (meant := folded.get(fold_case(key))):
                    complaint = f"differs only in case from '{meant}'"
                    raise column.error(row, complaint, "Spell them alike.")
        self._passed.add((column, other))

    def matched(self, column: DataColumn, table: DataTable) -> None:
        """A cell that is matched with the rows of a table must be a key of something.

        A set often lists only some of a column's values, so there it is worth a note at most.
        """
        if (row := self._first_stray(column, table, ignoring=None)) is None:
            return None
        if table.is_set:
            return self._note(column, row, table)
        fix = f"{table.suggest(column.texts[row])} To match no row, it must be listed in some set."
        raise column.error(row, f"is not a key of {table.name}", fix)

    def subset(self, members: DataColumn, table: DataTable) -> None:
        """For `k in busy`, where k runs over the table and `busy` has these members."""
        if (row := self._first_stray(members, table, ignoring=members)) is not None:
            self._note(members, row, table)

    def _note(self, column: DataColumn, row: int, table: DataTable) -> None:
        stray = column.error(row, f"is not in {table.name}, so it matches nothing.").message
        self.notes.append(f"In {column.place(row).file}, {stray}")
        self._passed.add((column, table))

    def _first_stray(
        self, column: DataColumn, table: DataTable, ignoring: DataColumn | None
    ) -> int | None:
        """The first cell that is a key neither of the table nor of anything else."""
        if table.width > 1 or (column, table) in self._passed:
            return None
        own = table.key[0].keys if table.key else range(1, table.count + 1)
        strays = set(column.keys).difference(own, self._written, [""])
        for other in self._key_columns() if strays else ():
            if other is not ignoring:
                strays.difference_update(other.keys)
        if not strays:
            self._passed.add((column, table))
            return None
        return next(row for row, key in enumerate(column.keys) if key in strays)

    def _key_columns(self) -> Iterator[DataColumn]:
        lists = (one.value for one in self.model.parameters.values())
        labels = [labels for one in lists if isinstance(one, ValueList) for labels in one.labels]
        tables = (*self.model.tables.values(), *filter(None, labels))
        return (table.key[0] for table in tables if len(table.key) == 1)

    @cached_property
    def _written(self) -> set[Key]:
        return {key_of(name, decimal_of(name)) for name in self.model.written_members}
