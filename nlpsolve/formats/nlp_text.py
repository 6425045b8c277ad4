"""Cut the text of an .nlp file into statements and their parts, minding brackets and quotes."""

import re
from collections.abc import Iterator

from nlpsolve.model.text import File, Text
from nlpsolve.model.tokens import QUOTED, plain

SUBJECT_TO = r"(?:subject[\s_]+to|such\s+that|s\.\s?t\.|s\.t(?=:|\s+\w|\s*$))"
_CONTINUES = tuple("+-*/^,=<>≤≥:")
_IN_QUOTES = re.compile(rf"(?<!\w){QUOTED}")
_PROSE = r"(?i)\s*(name|description)\s+[^\s=<>*/+^:-]"


def masked(text: str) -> str:
    """The text with plain characters, and with nothing in quotes that could be taken for syntax."""
    return _IN_QUOTES.sub(lambda quoted: "_" * len(quoted[0]), plain(text))


def without_comments(file: File) -> File:
    def code_of(match: re.Match[str]) -> str:
        line = match[0]
        return line[: (plain(line) if re.match(_PROSE, line) else masked(line) + "#").index("#")]

    return File(file.name, re.sub("(?m)^.*[#＃].*", code_of, file.content))


def statements(file: File) -> Iterator[Text]:
    """A statement ends with its line, unless a bracket is open or the line ends in an operator."""
    lines: list[str] = []
    first = depth = 0
    for written in file.content.split("\n"):
        line = masked(written)
        is_prose = not lines and re.match(_PROSE, line)
        lines.append(written)
        depth += 0 if is_prose else sum(map(line.count, "([{")) - sum(map(line.count, ")]}"))
        if len(lines) > 1 and not line.strip():
            continue
        is_heading = len(lines) == 1 and re.fullmatch(rf"(?i)\s*({SUBJECT_TO}|st)\s*:\s*", line)
        if depth > 0 or (line.rstrip().endswith(_CONTINUES) and not is_prose and not is_heading):
            continue
        whole = Text("\n".join(lines), file, first)
        if (statement := part_of(whole, 0, len(whole.value.rstrip().rstrip(";")))).value:
            yield statement
        lines, first, depth = [], first + len(whole.value) + 1, 0
    if lines:
        yield part_of(Text("\n".join(lines), file, first), 0)


def part_of(text: Text, first: int, last: int | None = None) -> Text:
    piece = text.value[first:last]
    offset = text.offset + first + len(piece) - len(piece.lstrip())
    return Text(piece.strip(), text.file, offset, not piece.strip())


def outside_brackets(text: Text, signs: str) -> Iterator[int]:
    depth = 0
    for match in re.finditer(f"[{re.escape('()[]{}' + signs)}]", masked(text.value)):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if depth == 0 and match[0] in signs:
            yield match.start()


def top_level(text: Text) -> str:
    """The text with all that stands in brackets or quotes blanked out, letter for letter."""
    letters, depth = [], 0
    for letter in masked(text.value):
        depth += letter in "([{"
        letters.append("_" if depth else letter)
        depth -= letter in ")]}" and depth > 0
    return "".join(letters)


def split_at_commas(text: Text, signs: str = ",") -> list[Text]:
    commas = list(outside_brackets(text, signs))
    return [part_of(text, a + 1, b) for a, b in zip([-1, *commas], [*commas, None], strict=True)]
