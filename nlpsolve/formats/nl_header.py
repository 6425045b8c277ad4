"""The ten lines of text that begin every AMPL .nl file (Gay, Writing .nl Files)."""

from dataclasses import dataclass

from nlpsolve.core.errors import InputError, Place

HEADER_LINES = 10
_FEWEST_NUMBERS = (3, 2, 2, 2, 2, 2, 2, 2, 3)
"""On lines 2 to 10. Older writers leave out the later ones."""
_BIG_ENDIAN = 2
BINARY_LETTERS = (b"b", b"B", b"z", b"Z", b"h", b"H")
"""After `z` an operator's code has two bytes, and not four. After `h` counts also have eight."""
REAL_SUFFIX = 4
SUFFIX_OWNERS = "xCO"
"""By the lowest two bits of a suffix's kind: variables, constraints, objectives, or the problem."""
Suffixes = dict[tuple[str, str], dict[int, float]]
"""Values by position, under the suffix's name and the letter of its owners."""
_RELAX = "Relax or fix them. A call from AMPL or Pyomo can ask for relax_integrality=yes."


@dataclass(frozen=True)
class Header:
    is_binary: bool
    has_short_codes: bool
    is_big_endian: bool
    options: tuple[int, ...]
    bound_tolerance: float | None
    variables: int
    constraints: int
    objectives: int
    integers: int
    linear_entries: int
    """How many lines the J and G segments have between them."""
    length: int
    """In bytes."""


def read_header(data: bytes, file: str, relaxes_integers: bool = False) -> Header:
    """Also refuses the kinds of model that a smooth, continuous solver cannot take."""
    *lines, body = data.split(b"\n", HEADER_LINES)
    texts = [line.decode("latin-1").rstrip() for line in (lines or [body[:200]])]
    places = [Place(file, number, 0, text) for number, text in enumerate(texts, 1)]
    if (form := texts[0][:1].lower()) == "h":
        message = "this .nl file has the form for 64-bit counts, which nlpsolve does not read"
        raise InputError(message, places[0], "Write it as text; in AMPL, 'write gSTUB;' does.")
    if form not in ("g", "b", "z"):
        raise InputError("this is not an .nl file, which begins with 'g', 'b' or 'z'", places[0])
    if len(lines) < HEADER_LINES:
        raise InputError(
            "the file is truncated: it ends in its header", Place(file, len(lines) + 1)
        )
    rows = [_counts(*pair) for pair in zip(places[1:], _FEWEST_NUMBERS, strict=True)]
    sizes, nonlinear, _, _, extras, discrete, nonzeros, _, _ = rows
    refusals = (
        (0 if relaxes_integers else sum(discrete), "integer or binary variables", 6, _RELAX),
        (sizes[5], "logical constraints", 1, "Write them as equations and inequalities."),
        (extras[1], "imported functions", 5, "Write them out as formulas."),
        (nonlinear[2], "complementarity conditions", 2, "Write each as a >= 0, b >= 0, a*b <= 0."),
    )
    for count, kind, line, fix in refusals:
        if count:
            message = f"the model has {kind} ({count}); nlpsolve solves smooth, continuous models"
            raise InputError(message, places[line], fix)
    if max(sizes[:3]) > len(body):
        message = "the file is truncated: it is too short for the sizes in its header"
        raise InputError(message, Place(file, data.count(b"\n") + 1))
    return Header(
        form != "g",
        form == "z",
        extras[2] == _BIG_ENDIAN,
        *_options(places[0]),
        variables=sizes[0],
        constraints=sizes[1],
        objectives=sizes[2],
        integers=sum(discrete),
        linear_entries=nonzeros[0] + nonzeros[1],
        length=len(data) - len(body),
    )


def _counts(place: Place, fewest: int) -> list[int]:
    words = place.text.split("#")[0].split()
    if len(words) < fewest or not all(w.isascii() and w.isdigit() and len(w) < 19 for w in words):
        raise InputError(f"this line of the header needs at least {fewest} counts", place)
    return [*map(int, words), *[0] * 6]


def _options(place: Place) -> tuple[tuple[int, ...], float | None]:
    """A count and that many options. If the second is 3, a tolerance for bounds follows."""
    count, *words = place.text[1:].split("#")[0].split() or ["0"]
    try:
        options = tuple(map(int, words[: int(count)]))
        has_tolerance = options[1:2] == (3,) and len(words) > len(options)
        return options, float(words[len(options)]) if has_tolerance else None
    except ValueError:
        raise InputError("this is not the first line of an .nl file", place) from None
