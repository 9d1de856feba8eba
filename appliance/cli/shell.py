"""What both commands share: `--version`, logging, and the exit status of each kind of failure."""

import codecs
import gc
import io
import json
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from drivers.errors import InputError
from drivers.text.plain import printable_lines

FAILED, BAD_INPUT = 1, 2

_IN_ASCII = {"σ": "sigma", "×": "x", "−": "-", "±": "+/-", "°": "deg", "µ": "u", "…": "...", "√": "sqrt"}


class _Inert(logging.Formatter):
    """Names come from files and devices, and must not act on the terminal."""

    def format(self, record: logging.LogRecord) -> str:
        return printable_lines(super().format(record))


def new_app(summary: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )

    @app.callback(help=summary)
    def options(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        pass

    return app


def run_app(app: typer.Typer) -> None:
    # The matrices are small and latency counts, so BLAS threads only get in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # the search for them reads every package
    gc.set_threshold(20_000, 100)  # at Python's own, collections take a tenth of start-up and of a replay
    codecs.register_error("spelled-out", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled-out")
    (handler := logging.StreamHandler()).setFormatter(_Inert("%(levelname)s: %(message)s"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    try:
        app()
    except InputError as error:
        print(printable_lines(str(error)), file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        print(printable_lines(cause), file=sys.stderr)
        sys.exit(BAD_INPUT if error.filename else FAILED)
    finally:
        gc.freeze()  # spares the exit a last collection of everything


def stop_as_on_ctrl_c() -> None:
    """One way to stop, on which each `with` block ends its processes and removes its unfinished files."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """For letters that the output's encoding lacks. The escapes are JSON's, so that JSON stays sound."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(letter) or json.dumps(letter)[1:-1] for letter in lacking), error.end


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"phasoredge {version('phasoredge')}")
        raise typer.Exit
