"""The options of a call under the AMPL protocol: our own, a method's, and Ipopt's."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from math import inf
from pathlib import Path

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.core.options import convert_option, option
from nlpsolve.core.settings import DEFAULT_TOLERANCE, Guidance, Settings
from nlpsolve.interfaces.ipopt_names import IPOPT_NAMES, is_ipopt_option
from nlpsolve.methods.registry import AUTO, METHOD_NAMES, find_method

WRITES_ANSWER, SHOWS_VARIABLES, SHOWS_DUALS, HIDES_OUTCOME = 1, 2, 4, 8  # the bits of wantsol
_SETTINGS = {
    "method": "auto, or one of the methods that `nlpsolve methods` lists.",
    "preset": "paper, for the published algorithm.",
    "tol": "The tolerance of the optimality check.",
    "max_iter": "The most iterations (also maxit, maxiter).",
    "time_limit": "The most seconds (also timelimit, max_cpu_time, max_wall_time).",
}
_FILES = {
    "output_file": "A file that gets the log too.",
    "option_file_name": "A file of `key value` lines, which win over all other options.",
}
_SYNONYMS = {"maxit": "max_iter", "maxiter": "max_iter", "timelimit": "time_limit"}
_SYNONYMS |= {"print_level": "outlev", "relax": "relax_integrality"}
_TIME_LIMITS = ("time_limit", "max_cpu_time", "max_wall_time")
_PHRASE = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]+)(?=\s|$)""")
_QUOTED_OR_COMMENT = re.compile(r'("[^"\n]*")|(?<!\S)#.*')
_FORTRAN_EXPONENT = re.compile(r"(?i)^([-+]?[\d.]+)d(?=[-+]?\d+$)")
_LARGEST_PUSH = 0.49  # Ipopt allows any, but half of the range would reach the middle


@dataclass(frozen=True)
class Keywords:
    """The keys that have an effect, besides the settings and the files."""

    outlev: int = option(
        1, "0 prints only the outcome, and more the log (also print_level).", least=0
    )
    wantsol: int = option(
        0, "A sum: 1 writes STUB.sol, 2 prints x, 4 prints the duals, 8 hides the outcome.", least=0
    )
    relax_integrality: bool = option(False, "Treat integer variables as continuous (also relax).")
    cache: bool = option(True, "Keep compiled formulas in the user's cache folder.")
    file_print_level: int = option(1, "As outlev, for output_file.", least=0)
    file_append: bool = option(False, "Add to output_file, and do not replace it.")
    print_frequency_iter: int = option(1, "Log only every so many iterations.", least=1)
    print_user_options: bool = option(False, "List the options that were given in the log.")
    constr_viol_tol: float = option(
        1e-4, "The most by which `optimal` misses a constraint.", above=0
    )
    dual_inf_tol: float | None = option(None, "Lowers tol to this.", above=0)
    compl_inf_tol: float | None = option(None, "Lowers tol to this.", above=0)
    acceptable_tol: float | None = option(None, "The largest residual of `acceptable`.", above=0)
    acceptable_constr_viol_tol: float = option(1e-2, "The same for its violation.", above=0)
    acceptable_dual_inf_tol: float | None = option(None, "The same for stationarity.", above=0)
    acceptable_compl_inf_tol: float | None = option(None, "The same for complementarity.", above=0)
    nlp_lower_bound_inf: float | None = option(None, "A lower bound at or below this is none.")
    nlp_upper_bound_inf: float | None = option(None, "An upper bound at or above this is none.")
    nlp_scaling_method: str = option(
        "gradient-based",
        "none turns scaling off, and user-scaling reads the suffix scaling_factor.",
        choices=("none", "user-scaling", "gradient-based", "equilibration-based"),
    )
    obj_scaling_factor: float = option(1.0, "Scales the objective; a negative one reverses it.")
    warm_start_init_point: bool = option(False, "Start from a solution and its multipliers.")
    hessian_approximation: str = option(
        "exact", "limited-memory takes quasi-Newton steps.", choices=("exact", "limited-memory")
    )
    limited_memory_max_history: int = option(10, "The memory of ipm.", least=1, below=1000)
    mu_strategy: str = option("adaptive", "The barrier of ipm.", choices=("adaptive", "monotone"))
    mu_init: float | None = option(None, "The first barrier parameter of ipm.", above=0)
    bound_push: float | None = option(None, "How far ipm moves a start off its bounds.", above=0)
    bound_frac: float | None = option(None, "The same; the smaller of the two counts.", above=0)


@dataclass(frozen=True)
class Request:
    settings: Settings
    keywords: Keywords
    output_file: str
    given: Mapping[str, str]
    ignored: tuple[str, ...]
    """Ipopt's options that have no meaning here."""

    @property
    def writes_answer(self) -> bool:
        return bool(self.keywords.wantsol & WRITES_ANSWER)


def describe_keywords() -> str:
    meanings = _SETTINGS | _FILES | {key.name: key.metadata["help"] for key in fields(Keywords)}
    lines = [f"{key:28}{meaning}" for key, meaning in meanings.items()]
    closing = "Ipopt's other options have no effect. For a method's own: nlpsolve methods NAME"
    return "\n".join([*lines, closing])


def read_phrases(text: str) -> dict[str, str]:
    """Phrases as AMPL's solvers take them: `key=value`, `key = value` or `key value`."""
    pairs, position = [], 0
    while phrase := _PHRASE.match(text, position):
        pairs.append((phrase[1], phrase[2]))
        position = phrase.end()
    if rest := text[position:].split():
        raise InputError(f"the option '{rest[0]}' has no value", fix="Write it as key=value.")
    return read_pairs(pairs)


def read_words(words: Iterable[str]) -> dict[str, str]:
    """A command's arguments. Pyomo passes a file's name without quotes, even if it has spaces."""
    files, others = [], []
    for word in words:
        key, _, value = word.partition("=")
        if key in _FILES and value and "=" not in value:
            files.append((key, value))
        else:
            others.append(word)
    return read_phrases(" ".join(others)) | read_pairs(files)


def read_pairs(pairs: Iterable[tuple[str, object]]) -> dict[str, str]:
    options = {}
    for written, value in pairs:
        key, text = written.lower().replace("-", "_"), str(value).strip("\"'")
        is_file = key in _FILES
        options[_SYNONYMS.get(key, key)] = text if is_file else _FORTRAN_EXPONENT.sub(r"\1e", text)
    return options


def read_request(given: Mapping[str, str], must_answer: bool, is_ipopt: bool = False) -> Request:
    """With `is_ipopt`, options also come from where Ipopt would look for them."""
    options = read_phrases(os.environ.get("ipopt_options", "") if is_ipopt else "")  # noqa: SIM112
    options |= read_phrases(os.environ.get("nlpsolve_options", "")) | dict(given)  # noqa: SIM112
    usual_file = "ipopt.opt" if is_ipopt and Path("ipopt.opt").is_file() else ""
    if file := options.get("option_file_name", usual_file):
        options |= _read_option_file(file)
    rest = {key: value for key, value in options.items() if key not in _FILES}
    named = (key for key in fields(Keywords) if key.name in rest)
    keywords = Keywords(**{key.name: convert_option(key, rest.pop(key.name)) for key in named})
    if must_answer:
        keywords = replace(keywords, wantsol=WRITES_ANSWER)
    if not keywords.obj_scaling_factor:
        raise InputError("option obj_scaling_factor cannot be 0", fix="Leave it out.")
    limits = [_time_limit(key, rest.pop(key)) for key in _TIME_LIMITS if key in rest]
    settings = replace(Settings.from_mapping(rest), time_limit=min(limits, default=None))
    own = _option_names(settings.method or AUTO)
    ignored = tuple(key for key in settings.options if key not in own)
    for key in ignored:
        if not is_ipopt_option(key):
            raise _unknown(key, settings.method or AUTO)
    settings = replace(
        settings,
        tol=_tolerance(settings.tol, keywords),
        options={key: value for key, value in settings.options.items() if key in own},
        guidance=Guidance(keywords.constr_viol_tol, _preferred(keywords)),
    )
    return Request(settings, keywords, options.get("output_file", ""), options, ignored)


def _read_option_file(file: str) -> dict[str, str]:
    """One that does not exist is no error for Ipopt, and scripts name it all the same."""
    try:
        text = Path(file).read_text(encoding="utf-8-sig", errors="replace")
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"cannot read the option file {file}: {error.strerror}") from None
    try:
        return read_phrases(_QUOTED_OR_COMMENT.sub(lambda found: found[1] or "", text))
    except InputError as error:
        raise InputError(
            f"{file}: {error.message}", fix="Write `key value` on each line."
        ) from None


def _time_limit(key: str, text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"option {key} cannot be '{text}'", fix="It takes: a number above 0.")


def _tolerance(tol: float | None, keywords: Keywords) -> float | None:
    ceiling = min(keywords.dual_inf_tol or inf, keywords.compl_inf_tol or inf)
    return ceiling if ceiling < (tol or DEFAULT_TOLERANCE) else tol


def _preferred(keywords: Keywords) -> dict[str, dict[str, object]]:
    """Ipopt's options as those of our methods. They choose no method: that stays with `auto`."""
    preferred: dict[str, dict[str, object]] = {name: {} for name in METHOD_NAMES}
    ipm = preferred["ipm"]
    ipm |= {"barrier": keywords.mu_strategy, "memory": keywords.limited_memory_max_history}
    if keywords.mu_init:
        ipm["mu"] = keywords.mu_init
    if pushes := [push for push in (keywords.bound_push, keywords.bound_frac) if push]:
        ipm["push"] = min(*pushes, _LARGEST_PUSH)
    if keywords.hessian_approximation == "limited-memory":
        ipm["hessian"] = "lbfgs"
        preferred["sqp"]["hessian"] = preferred["nonmonotone"]["hessian"] = "bfgs"
    if keywords.nlp_scaling_method == "none":
        for options in preferred.values():
            options["scaling"] = False
    return preferred


def _option_names(method: str) -> list[str]:
    return [] if method == AUTO else [key.name for key in fields(find_method(method).options)]


def _unknown(key: str, method: str) -> InputError:
    if owners := [name for name in METHOD_NAMES if key in _option_names(name)]:
        fix = f"Name a method that has it, as in: method={owners[0]} {key}=VALUE"
        return InputError(f"method {method} has no option '{key}'", fix=fix)
    known = [*_SETTINGS, *_FILES, *(one.name for one in fields(Keywords)), *_option_names(method)]
    near = did_you_mean(key[:100], [*known, *_TIME_LIMITS, *IPOPT_NAMES])
    fix = f"{near} Options are written key=value, and `nlpsolve -=` lists the keys.".strip()
    return InputError(f"neither nlpsolve nor Ipopt has an option '{key}'", fix=fix)
