"""A result as JUnit XML: one test case for the run itself, and one for each limit."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from drivers.text.plain import printable
from sim_pmu.scoring.result import Result


def junit_xml(result: Result) -> bytes:
    name = printable(result.name)  # XML cannot carry control characters, even as entities
    suites = Element("testsuites")
    suite = SubElement(suites, "testsuite", name=name, time=f"{result.seconds:.1f}")
    run = SubElement(suite, "testcase", classname=name, name="run")
    if result.problems:
        SubElement(run, "failure", message=printable("; ".join(result.problems)))
    for check in result.checks:
        if check.limit:
            case = SubElement(suite, "testcase", classname=name, name=check.figure.value)
            words = f"{check.figure} is {check.shown}, expected {check.limit}"
            if check.verdict == "MISSED":
                SubElement(case, "failure", message=words)
            elif check.verdict == "live only":
                SubElement(case, "skipped", message="only a live run measures it")
            else:
                SubElement(case, "system-out").text = words
    for attribute, path in (("tests", "testcase"), ("failures", "*/failure"), ("skipped", "*/skipped")):
        suite.set(attribute, str(len(suite.findall(path))))
    indent(suites)
    return bytes(tostring(suites, encoding="utf-8", xml_declaration=True))
