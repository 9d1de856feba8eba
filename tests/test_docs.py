"""The manual against the product: its commands, YAML examples, links and site keys.

python.md's examples run in appliance/test_api.py.
"""

import csv
import importlib
import json
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml
from typer.testing import CliRunner

from appliance.cli.shell import new_app
from appliance.site.document import read_document
from appliance.site.loading import load_site
from appliance.site.schema import Site
from sim_pmu.broker import find_mosquitto
from sim_pmu.processes import Child, free_port
from sim_pmu.scenario.schema import Scenario

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLES = ROOT / "tests" / "formats" / "v1"
PROGRAMS = {"phasoredge": "appliance.cli", "phasoredge-lab": "sim_pmu.cli"}
# The other verbs need a device, a broker or minutes. The tutorial runs most of them.
VERBS_ON_FILES = {"init", "check", "replay", "decode", "meters", "schema", "plan"}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)


def blocks(page, *languages):
    found = FENCED.findall(page.read_text(encoding="utf-8"))
    return [text for language, text in found if language in languages]


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def each(find, pages=PAGES):
    """Test cases of all that `find` gives, each once, named by its page and its first line."""
    found = {text: page for page in pages for text in find(page)}
    return [pytest.param(text, id=f"{page.name}: {text.splitlines()[0]}") for text, page in found.items()]


def block_commands(page):
    text = "".join(blocks(page, "sh", "console")).replace("\\\n", "")
    return re.findall(r"^(?:\$ )?(?:\S*/)?(phasoredge(?:-lab)? .*?)(?: +[#>|&].*)?$", text, re.M)


def inline_commands(page):
    spans = re.findall(r"`([^`]+)`", prose(page))
    return [" ".join(span.split()) for span in spans if re.match(r"phasoredge(-lab)?\s", span)]


def app_of(program):
    """The real verbs, without what `main` does to the process."""
    app, package = new_app(program), importlib.import_module(PROGRAMS[program])
    for found in pkgutil.iter_modules(package.__path__):
        if register := getattr(importlib.import_module(f"{package.__name__}.{found.name}"), "register", None):
            register(app)
    return app


def parse(line):
    program, *words = shlex.split(line)
    command = typer.main.get_command(app_of(program))
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        command = command.commands[words.pop(0)]
    if words and words[0] not in ("--help", "--version"):
        command.make_context(program, words)


def run(line):
    program, *words = shlex.split(line)
    result = CliRunner().invoke(app_of(program), words, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    return result.stdout


def can_run(line):
    program, verb, *words = shlex.split(line)
    elsewhere = any(word.startswith(("/", "../", "out/", "converted/")) for word in words)
    slow = "--each" in words  # it starts a process pool
    return program == "phasoredge" and verb in VERBS_ON_FILES and not (elsewhere or slow)


def commands_to_run(page):
    return [] if page == TUTORIAL else filter(can_run, block_commands(page))


@pytest.fixture
def examples_folder(tmp_path, monkeypatch):
    """The files that the manual's commands name. A capture's content decides its kind, so one serves all."""
    (tmp_path / "hil_configs").symlink_to(ROOT / "hil_configs")
    (tmp_path / "feeder.dss").write_text("Redirect hil_configs/feeders/bus33-switched.dss\n")
    site = yaml.safe_load((SAMPLES / "recorded-site.yaml").read_text())
    site |= {"feeder": "feeder.dss", "estimator": {"method": "fopc", "rate_hz": 2}}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site, sort_keys=False))
    log, capture = sorted((SAMPLES / "recording").iterdir())
    for name in ("1.c37", "2.c37", "substation.pcapng", "late.pcap", "handshake.pcap", "pmus.pcap"):
        shutil.copy(capture, tmp_path / name)
    for name in ("meters.jsonl", "messages.jsonl"):
        shutil.copy(log, tmp_path / name)
    history = ROOT / "tests" / "appliance" / "site" / "cases" / "history-csv"
    for name, copy in (("site.yaml", "street.yaml"), ("street.dss", ""), ("history.csv", "")):
        shutil.copy(history / name, tmp_path / (copy or name))
    homes = np.c_[60 * np.arange(300), np.random.default_rng(1).uniform(0.2, 3, (300, 20))]
    heading = ",".join(["time", *(f"home {number}" for number in range(20))])
    np.savetxt(tmp_path / "homes.csv", homes, "%.2f", ",", header=heading, comments="")
    monkeypatch.chdir(tmp_path)
    run("phasoredge decode substation.pcapng --out export.csv")
    return tmp_path


@pytest.mark.parametrize("line", each(commands_to_run))
def test_a_command_runs(line, examples_folder):
    if line.startswith("phasoredge init"):
        (examples_folder / "site.yaml").unlink()
    before = set(examples_folder.iterdir())
    assert run(line) or set(examples_folder.iterdir()) - before


@pytest.mark.parametrize("line", each(lambda page: [c for c in block_commands(page) if not can_run(c)]))
def test_a_command_that_cannot_run_here_parses(line):
    parse(line)


@pytest.mark.parametrize("line", each(inline_commands))
def test_a_command_in_a_sentence_parses_but_may_leave_arguments_out(line):
    try:
        parse(line)
    except typer.BadParameter as error:
        assert error.format_message().startswith("Missing argument")


def tutorial_steps(ports):
    """After the installation: each shell line, and the site file's text, with free ports put in."""
    text = TUTORIAL.read_text(encoding="utf-8")
    text = re.sub("|".join(ports), lambda port: str(ports[port[0]]), text)
    for language, block in FENCED.findall(text)[1:]:
        yield from block.splitlines() if language == "sh" else [block]


def start(line, log):
    program, *words = shlex.split(line)
    path = Path(sys.executable).with_name(program) if program in PROGRAMS else find_mosquitto()
    return Child([path, *words], log)


def test_the_tutorial(tmp_path, monkeypatch):
    if not (find_mosquitto() and shutil.which("mosquitto_sub")):
        pytest.skip("needs Mosquitto and its clients")
    (tmp_path / "hil_configs").symlink_to(ROOT / "hil_configs")
    monkeypatch.chdir(tmp_path)
    ports, said = {port: free_port() for port in ("4712", "1884", "8712")}, ""
    with ExitStack() as jobs:
        for number, step in enumerate(tutorial_steps(ports)):
            if "\n" in step:
                Path("site.yaml").write_text(step, encoding="utf-8")
            elif step.startswith("cd "):
                monkeypatch.chdir(step.removeprefix("cd "))
            elif step.endswith(" &"):
                job = jobs.enter_context(start(step.removesuffix(" &"), tmp_path / f"{number}.log"))
                for port in re.findall(r" (?:-p|--port) (\d+)", step):
                    job.wait_until_listening(int(port))
            elif step.startswith("kill "):
                with urllib.request.urlopen(f"http://127.0.0.1:{ports['8712']}/", timeout=60) as page:
                    assert b"<html" in page.read()
                jobs.close()
            elif step.split()[0] in PROGRAMS:
                said += run(step)
            else:
                said += subprocess.check_output(shlex.split(step), text=True, timeout=120)
    assert "No wiring fault; 6 channels" in said
    estimates = [json.loads(line) for line in said.splitlines() if '"node":"18.1"' in line]
    assert len(estimates) == 3
    with Path("states.csv").open(encoding="utf-8", newline="") as file:
        replayed = {round(float(row["time"]), 3): row for row in csv.DictReader(file)}
    row = replayed[round(estimates[-1]["time"], 3)]
    assert float(row["pmu_age_s"]) < 2
    assert float(row["vm_pu:18.1"]) == pytest.approx(estimates[-1]["vm_pu"], abs=0.01)
    assert estimates[-1]["vm_pu"] == pytest.approx(0.95, abs=0.02)


def yaml_examples(page):
    """Those of site-file.md and meters.md load in appliance/site/test_loading.py."""
    return [] if page.name in ("tutorial.md", "site-file.md", "meters.md") else blocks(page, "yaml")


@pytest.mark.parametrize("example", each(yaml_examples))
def test_a_yaml_example_loads(example, tmp_path):
    """An example may be a part of a file, and then gets the keys that are required."""
    is_scenario = re.search(r"\b(seconds|remote|capture|timeline):", example)
    required = {"version": 1, "seconds": 10} if is_scenario else {"site": "north"}
    lacking = (required | {"feeder": "feeder.dss"}).items()
    head = "".join(f"{key}: {value}\n" for key, value in lacking if key not in yaml.safe_load(example))
    (tmp_path / "feeder.dss").touch()
    (path := tmp_path / "example.yaml").write_text(head + example, encoding="utf-8")
    loaded = read_document(path, Scenario) if is_scenario else load_site(path)
    assert loaded.value.model_fields_set >= yaml.safe_load(example).keys()


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`]*`", "", prose(page))):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def test_the_readme_links_to_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in prose(PAGES[0])] == []


def test_every_site_key_is_in_a_table_of_the_reference():
    schema = Site.model_json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())}
    reference = "".join(
        prose(ROOT / "docs" / page) for page in ("site-file.md", "meters.md", "tables.md", "captures.md")
    )
    rows = "\n".join(re.findall(r"^\|.*", reference, re.M))
    named = {key for span in re.findall(r"`([\w.]+)`", rows) for key in span.split(".")}
    assert keys - named - anchors(ROOT / "docs" / "site-file.md") == set()
