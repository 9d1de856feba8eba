"""Hands a script to OpenDSS line by line, following its files and leaving out all but the circuit."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from appliance.grid.formats import engine, screening
from appliance.grid.formats.coordinates import plain_coordinates
from appliance.grid.formats.data_files import with_readable_file
from appliance.grid.formats.files import find_file, locate
from appliance.grid.formats.statements import (
    Statement,
    Word,
    enclose,
    join_words,
    spell_out,
    split_statements,
    split_words,
)
from drivers.errors import Fault, InputError, suggestion
from drivers.text.plain import read_text

MAX_NESTED_FILES = 50


class Interpreter:
    def __init__(self, forgiving: bool = False) -> None:
        """If `forgiving`, a slip that OpenDSS passes over is among the `warnings`, and is no error."""
        self._forgiving = forgiving
        self._statement = Statement(Path(), "", "")
        self._slips: dict[str, list[Fault]] = {}  # by kind
        self._versions: dict[str, list[tuple[Statement, list[Word]]]] = {}  # of each library object
        self._version: list[Word] = []  # the one that ~ continues
        self.dss = engine.new_context()
        self.definitions: dict[str, Statement] = {}  # by "class.name", in lower case
        self._folder = Path()
        self._reading: list[Path] = []
        self._kind = "vsource"  # the class of the element last named
        self.bases_listed = False
        self._copies = ExitStack()

    def read(self, path: Path) -> None:
        if path.resolve() in self._reading:
            chain = " -> ".join(file.name for file in [*self._reading, path])
            raise ValueError(f"these files redirect to each other without end: {chain}")
        if len(self._reading) == MAX_NESTED_FILES:
            raise ValueError(f"files are nested more than {MAX_NESTED_FILES} deep")
        self._reading.append(path.resolve())
        self._folder = path.parent
        self.run(split_statements(path, read_text(path), self._keep if self._forgiving else None))
        self._reading.pop()

    def restart(self, hz: float) -> None:
        self._obey(Statement(Path(), "", "Clear"))
        self._send(f"Set DefaultBaseFrequency={hz}")
        self._slips.clear()

    def warnings(self) -> Iterator[str]:
        """One for each kind of slip, since an exported model may repeat it thousands of times."""
        repeats = [
            later.fault(f"{name} differs from that in {first.file.name}, {first.place}; the later one holds")
            for name, ((first, words), *others) in self._versions.items()
            for later, other in others
            if join_words(other).lower() != join_words(words).lower()
        ]
        for faults in filter(None, (repeats, *self._slips.values())):
            yield str(faults[0]) + (f" ({len(faults) - 1} more like it)" if faults[1:] else "")

    def run(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            self._statement = statement
            try:
                with self._copies:
                    self._obey(statement)
            except (ValueError, OSError) as error:
                raise InputError(statement.fault(str(error))) from error
            except engine.EngineError as error:
                if error.args[0] != engine.CONTROLS_UNSETTLED:
                    raise InputError(statement.fault(self.explain(error))) from error
                self._note("controls", "the controls did not settle in this Solve")

    def explain(self, error: Exception) -> str:
        """OpenDSS's message on one line, with what we know of the element that it names."""
        message = " ".join(error.args[1].split())
        message = re.sub(r".*Error Description: |Probable Cause: Error in command.*", "", message).strip()
        if missing := re.search(r'(\w+) object "(.*?)" not found', message):
            return missing[0] + suggestion(missing[2], self._names(missing[1]))
        named = re.search(r'(\w+) "(.*?)"', message)
        if named and (definition := self.definitions.get(f"{named[1]}.{named[2]}".lower())):
            return f"{message[:300]} (see {definition.file.name}, {definition.place})"
        return message[:300]

    def _note(self, kind: str, cause: str) -> None:
        self._keep(kind, self._statement.fault(cause))

    def _keep(self, kind: str, fault: Fault) -> None:
        self._slips.setdefault(kind, []).append(fault)

    def _slip(self, kind: str, cause: str) -> None:
        if not self._forgiving:
            raise ValueError(cause)
        self._note(kind, cause)

    def _obey(self, statement: Statement) -> None:
        command, words = _command(split_words(statement.text))
        if command not in ("more", "m", "~"):
            self._version = []
        match command:
            case "new":
                self._edit("New", self._define(words, statement), words[1:])
            case "edit":
                if element := self._existing(words):
                    self._edit("Edit", element, words[1:])
            case "batchedit":
                self._edit("BatchEdit", self._element(words), words[1:])
            case "more" | "m" | "~":
                self._kind = self.dss.ActiveClass.ActiveClassName().lower() or self._kind
                self._edit("More", "", words)
            case "enable" | "disable" | "select":
                if element := self._existing(words):
                    self._send(f"{command} {enclose(element)}", words[1:])
            case "redirect" | "compile":
                folder = self._folder
                self.read(self._named_file(words))
                if command == "redirect":
                    self._folder = folder
            case "cd":
                self._change_folder(_phrase(words))
            case "set":
                self._set(words)
            case "solve" | "solveall":
                self._set([word for word in words if word[:2] != ("", "all")])
                self._send("Solve")
            case "calcvoltagebases":  # with no list OpenDSS would pick from American voltages
                self._send("CalcVoltageBases" if self.bases_listed else "MakeBusList")
            case "buscoords" | "latlongcoords":
                self._send("MakeBusList")
                copy = plain_coordinates(self._named_file(words), self._scratch())
                self._send(f"{command} {enclose(str(copy))}")
            case "setkvbase" | "setbusxy":
                self._send("MakeBusList")
                if "not found" in (answer := self._send(command, words)):
                    self._slip("missing bus", answer)
            case "estimate":  # which also exports a report
                self._send("AllocateLoads")
            case "clear" | "clearall":
                self._send("Clear")
                self.definitions.clear()
                self._versions.clear()
                self.bases_listed = False
            case _ if command in screening.CIRCUIT_COMMANDS:
                self._send(command, words)

    def _send(self, command: str, words: Iterable[Word] = ()) -> str:
        self.dss.Text.Command(f"{command} {join_words(words)}")
        return str(self.dss.Text.Result())

    def _edit(self, command: str, element: str, words: list[Word]) -> None:
        kind = self._kind
        words = spell_out([*self._renamed(words)], engine.properties(kind), f"{kind} property", self._slip)
        self._version += words
        for word in words:
            screening.check_property(word)
            if cause := screening.unknown_unit(word):
                self._slip("unit", cause)
        kept = (word for word in words if not screening.writes_file(kind, word))
        self._send(
            f"{command} {element and enclose(element)}",
            (with_readable_file(word, self._find, self._scratch) for word in kept),
        )
        if kind in ("line", "linecode") and command != "BatchEdit":
            for name, rows in screening.matrix_rows(words).items():
                phases = int(self.dss.Properties.Value("phases" if kind == "line" else "nphases"))
                if rows < phases:
                    self._slip("rows", f"{name} has {rows} of its {phases} rows; part the rows with |")

    def _renamed(self, words: list[Word]) -> Iterator[Word]:
        for word in words:
            if (name := screening.RENAMED.get((self._kind, word.name.lower()))) is None:
                yield word
                continue
            treatment = f"read as {name}" if name else "ignored"
            self._note(word.name.lower(), f"{word.name} is from an earlier OpenDSS, and is {treatment}")
            if name:
                yield word._replace(name=name)

    def _set(self, words: list[Word]) -> None:
        for word in spell_out(words, engine.options(), "option", self._slip):
            if word.name == "datapath":
                self._change_folder(word.value)
            elif word.name == "mode":  # a change to any mode resets the controls
                self._send("Set Mode=Snapshot")
            elif word.name in screening.CIRCUIT_OPTIONS:
                self._send("Set", [word])
                self.bases_listed |= word.name == "voltagebases"

    def _element(self, words: list[Word]) -> str:
        """The "class.name" that a command begins with."""
        if not words or not "object".startswith(words[0].name.lower()):
            raise ValueError("expected an element, as in Line.L1, after the command")
        kind, dot, name = self._expand(words[0].value).partition(".")
        kind, name = (kind.lower(), name) if dot else (self._kind, kind)
        if kind != "circuit" and kind not in engine.classes():
            raise ValueError(f"unknown kind of element {kind!r}{suggestion(kind, engine.classes())}")
        self._kind = "vsource" if kind == "circuit" else kind
        return f"{kind}.{name}"

    def _define(self, words: list[Word], statement: Statement) -> str:
        element = self._element(words)
        if "." not in self._expand(words[0].value):
            raise ValueError(f"expected a class and a name, as in Line.L1, not {words[0].value!r}")
        key = "vsource.source" if element.startswith("circuit.") else element.lower()
        first = self.definitions.setdefault(key, statement)
        if self._kind in screening.LIBRARY_CLASSES:
            self._versions.setdefault(key, []).append((statement, self._version))
        elif first is not statement:
            raise ValueError(f"{words[0].value} is already defined in {first.file.name}, {first.place}")
        return element

    def _existing(self, words: list[Word]) -> str | None:
        element = self._element(words)
        kind, _, name = element.lower().partition(".")
        known = element.lower() in self.definitions or kind == "circuit" or name == "*"
        if known or name in self._names(kind):
            return element
        hint = "" if "missing" in self._slips else suggestion(name, self._names(kind))
        self._slip("missing", f"there is no {kind} {name!r}{hint}")
        return None

    def _names(self, kind: str) -> list[str]:
        if kind.lower() not in engine.classes() or not self.dss.Basic.NumCircuits():
            return []
        self.dss.Basic.SetActiveClass(kind)
        return list(self.dss.ActiveClass.AllNames())

    def _expand(self, text: str) -> str:
        """A leading @variable, replaced by its value."""
        if not text.startswith("@"):
            return text
        variable, dot, rest = text.partition(".")
        return self._send(f"var {enclose(variable)}") + dot + rest

    def _find(self, name: str) -> Path:
        return find_file(self._expand(name), self._folder).absolute()

    def _named_file(self, words: list[Word]) -> Path:
        if not words:
            raise ValueError("expected a file's name after the command")
        for name in (words[0].value, f"{words[0].value}.dss"):
            with suppress(ValueError):
                return self._find(name)
        return self._find(_phrase(words))

    def _change_folder(self, name: str) -> None:
        """A folder that is not here was for reports; a file that was to come from it will be missed."""
        folder = locate(self._expand(name), self._folder)
        if folder.is_dir():
            self._folder = folder

    def _scratch(self) -> Path:
        return Path(self._copies.enter_context(tempfile.TemporaryDirectory(prefix="phasoredge-")))


def _command(words: list[Word]) -> tuple[str, list[Word]]:
    """A statement's command in full, and its other words. `Load.a.kW=5` is short for an Edit."""
    first, *rest = words or [Word("", "=")]  # the one statement that has no word
    if first.name:
        element, _, name = first.name.rpartition(".")
        setting = [first._replace(name=name), *rest]
        return ("edit", [Word("", element), *setting]) if element else ("more", setting)
    command = engine.commands().meaning(first.value)
    if command is None:
        word = first.value[:40]
        raise ValueError(f"unknown OpenDSS command {word!r}{suggestion(word, engine.commands().names)}")
    return command, rest


def _phrase(words: list[Word]) -> str:
    """A path with spaces, whether or not it was quoted."""
    return " ".join(word.value for word in words)
