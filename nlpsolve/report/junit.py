"""A batch as JUnit XML, which CI servers show as tests: a suite a method, a case a model."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from nlpsolve.batch.expectations import is_met
from nlpsolve.batch.jobs import Record
from nlpsolve.report.text import printable

_COUNTED = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def junit_text(records: Sequence[Record], failures: Mapping[int, str]) -> str:
    root = Element("testsuites", name="nlpsolve")
    suites: dict[str, Element] = {}
    for position, record in enumerate(records):
        method = printable(record["method"])
        if method not in suites:
            suites[method] = SubElement(root, "testsuite", name=method)
        suites[method].append(_case(record, failures.get(position)))
    for group in (root, *suites.values()):
        cases = list(group.iter("testcase"))
        group.set("tests", str(len(cases)))
        for attribute, tag in _COUNTED.items():
            group.set(attribute, str(len(list(group.iter(tag)))))
        group.set("time", f"{sum(float(case.attrib['time']) for case in cases):.4f}")
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _case(record: Record, failure: str | None) -> Element:
    case = Element(
        "testcase",
        classname=printable(f"nlpsolve.{record['method']}"),
        name=printable(record["file"]),
        time=f"{sum(record['seconds'].values()):.4f}",
    )
    if failure is not None:
        lines = [printable(line) for line in failure.split("\n")]
        tag = "error" if record["status"] == "error" else "failure"
        detail = SubElement(case, tag, message=lines[0], type=printable(record["status"]))
        detail.text = "\n".join(lines)
    elif not is_met(record):  # The method does not apply, or the baseline knows of the miss.
        SubElement(case, "skipped", message=printable(f"{record['status']}: {record['message']}"))
    return case
