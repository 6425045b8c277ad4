"""Pieces of text that remember where in a file they stood."""

from dataclasses import dataclass

from nlpsolve.core.errors import InputError, Place


@dataclass(slots=True, eq=False, repr=False)
class File:
    name: str
    content: str = ""
    """Empty for a model given as a mapping. `name` is then the path of keys to the value."""

    def place(self, at: int) -> Place:
        """The place of the character at an offset."""
        start = self.content.rfind("\n", 0, at) + 1
        end = self.content.find("\n", at)
        line = self.content[start : end if end >= 0 else None]
        return Place(self.name, self.content.count("\n", 0, at) + 1, at - start + 1, line)


@dataclass(slots=True, eq=False)
class Text:
    value: str
    file: File
    offset: int = 0
    is_null: bool = False
    """Written as nothing, `~` or `null`, without quotes."""

    def place(self, at: int = 0) -> Place:
        """The place in the file of `value[at]`.

        Quotes, folded lines and comments make the two differ, so the letters are matched up.
        """
        content = self.file.content
        if not content:
            return Place(self.file.name, 0, at + 1, self.value)
        found, position = self.offset, self.offset
        for letter in self.value[: at + 1]:
            if not letter.isspace() and (following := content.find(letter, position)) >= 0:
                found, position = following, following + 1
        return self.file.place(found if at < len(self.value) else position)

    def error(self, message: str, fix: str = "", at: int = 0) -> InputError:
        return InputError(message, self.place(at), fix)


def shorten(text: str, width: int = 60) -> str:
    """A user's text on one line, cut to a length that a message can quote."""
    line = "".join(letter if letter.isprintable() else " " for letter in text[: width + 1])
    return line if len(line) <= width else line[: width - 3] + "..."
