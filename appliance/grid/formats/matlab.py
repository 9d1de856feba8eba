"""The little MATLAB that MATPOWER's cases use: tables of numbers, and arithmetic on their columns."""

import ast
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from appliance.grid.formats.statements import Statement
from drivers.errors import Fault, InputError
from drivers.text.plain import quoted

_LONGEST_EXPRESSION = 500
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_FUNCTIONS = {
    "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
_STRING_OR_COMMENT = re.compile(r"""(?<![\w\])])'[^'\n]*'|"[^"\n]*"|[%#].*|\.\.\..*\n?""")
_CONTINUED = "\v"  # stands for a line break that ends nothing, so that lines can still be counted
_STRUCT = re.compile(r"\b[A-Za-z]\w*\.(?=[A-Za-z])")
_ASSIGNMENT = re.compile(r"(\w+)\s*(\(.*?\))?\s*=(?!=)\s*(.*)", re.DOTALL)


class Workspace:
    """Runs assignments to plain variables and to the `wanted` fields; `mpc.bus` is kept as `bus`."""

    def __init__(self, file: Path, wanted: set[str], constants: Mapping[str, float]) -> None:
        self.values: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, **constants}
        self.row_places: dict[str, list[str]] = {}
        self._file = file
        self._wanted = wanted

    def run(self, text: str) -> None:
        for line, code in _statements(self._file, text):
            try:
                with np.errstate(all="ignore"):
                    self._assign(line, code)
            except (ValueError, SyntaxError, IndexError, TypeError, OverflowError) as error:
                words = quoted(" ".join(code.split()))
                cause = f"cannot follow {words}; load the case in MATPOWER and write it with savecase"
                raise InputError(Fault(self._file, f"line {line}", cause)) from error

    def _assign(self, line: int, code: str) -> None:
        if re.fullmatch(r"function\b.*|end|return|define_constants|\[.*\]\s*=\s*idx_\w+", code, re.DOTALL):
            return
        field = _STRUCT.match(code)
        if field and re.split(r"\W", code[field.end() :])[0] not in self._wanted:
            return  # costs, areas and labels play no part in a power flow
        assignment = _ASSIGNMENT.fullmatch(code[field.end() :] if field else code)
        if not assignment:
            raise ValueError(code)
        name, subscript, value = assignment.groups()
        if subscript:
            target = _parse(name + subscript)
            if not isinstance(target, ast.Call) or name not in self.row_places:
                raise ValueError(code)
            self.values[name][self._cells(target)] = self._evaluate(_parse(value))
        elif value.startswith("[") and value.endswith("]"):
            self._read_table(name, line + code[: code.index("[")].count(_CONTINUED), value[1:-1])
        else:
            self.values[name] = self._evaluate(_parse(value))
            self.row_places.pop(name, None)

    def _read_table(self, name: str, line: int, body: str) -> None:
        rows: list[list[float]] = []
        self.row_places[name] = []
        for text in body.split("\n"):
            here = Statement(self._file, f"line {line}", text)
            if re.search(r"\d,\d", text) and re.search(r"\d\s+[-\d]", text):
                raise InputError(here.fault("commas and spaces both part this row; decimals take a point"))
            for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
                if rows and len(cells) != len(rows[0]):
                    cause = f"this row of {name} has {len(cells)} columns, and the first has {len(rows[0])}"
                    raise InputError(here.fault(cause))
                rows.append([self._number(cell, here) for cell in cells])
                self.row_places[name].append(here.place)
            line += 1 + text.count(_CONTINUED)
        self.values[name] = np.array(rows, ndmin=2)

    def _number(self, cell: str, here: Statement) -> float:
        try:
            return float(cell)
        except ValueError:
            try:
                return float(self._evaluate(_parse(cell)))
            except (ValueError, SyntaxError, IndexError, TypeError) as error:
                raise InputError(here.fault(f"{quoted(cell)} is not a number")) from error

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name) if name in self.values:
                return np.copy(self.values[name])
            case ast.List(items):
                return np.array([self._evaluate(item) for item in items])
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](self._evaluate(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](self._evaluate(left), self._evaluate(right))
            case ast.Call(ast.Name(name), [argument]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._evaluate(argument))
            case ast.Call(ast.Name(name)) if name in self.row_places:
                return self.values[name][self._cells(node)]
        raise ValueError(ast.unparse(node))

    def _cells(self, call: ast.Call) -> Any:
        """The rows and columns of `table(rows, columns)`, which MATLAB counts from 1."""
        table = self._evaluate(call.func)
        axes = []
        for argument, size in zip(call.args, table.shape, strict=True):
            everything = isinstance(argument, ast.Constant) and argument.value is ...
            numbers = np.arange(1, size + 1) if everything else np.ravel(self._evaluate(argument))
            if not np.isin(numbers, np.arange(1, size + 1)).all():
                raise IndexError(numbers)
            axes.append(numbers.astype(int) - 1)
        return np.ix_(*axes)


def _parse(expression: str) -> ast.expr:
    """Respelled as Python, only so that Python's parser can give its tree."""
    if len(expression) > _LONGEST_EXPRESSION:
        raise ValueError(expression)
    text = _STRUCT.sub("", " ".join(expression.split()))
    text = re.sub(r"\.([*/^])", r"\1", text).replace("^", "**")
    text = re.sub(r"(?<=[(,]) ?: ?(?=[,)])", "...", text)
    text = re.sub(r"\[([\w ,]*)\]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", text)
    return ast.parse(text, mode="eval").body


def _statements(file: Path, text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    text = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    text = _STRING_OR_COMMENT.sub(lambda found: _CONTINUED if found[0][0] == "." else "", text) + "\n"
    line, start, depth = 1, 0, 0
    for mark in re.finditer(r"[\[\](){};\n]", text):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth == 0 and mark[0] in ";\n":
            code = text[start : mark.end()]
            if code[:-1].strip():
                yield line, code[:-1].strip()
            line, start = line + code.count("\n") + code.count(_CONTINUED), mark.end()
    if depth:
        raise InputError(Fault(file, f"line {line}", "the brackets of this statement do not pair up"))
