"""A file's bytes in blocks, unpacked if it is gzip, with a limit on how far it may expand."""

import gzip
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from drivers.errors import Fault, InputError

BLOCK_BYTES = 1 << 16
MAX_EXPANSION = 200  # PMU frames shrink 2 to 30 times; a run of zeros 1,000 times
EXPANSION_ALLOWANCE_BYTES = 16 << 20  # a file may grow this far at any ratio

GZIP_MAGIC = b"\x1f\x8b\x08"

OnProgress = Callable[[int], None]


def read_blocks(path: Path, counts: Counter[str], on_progress: OnProgress | None = None) -> Iterator[bytes]:
    """Progress is in bytes of the file as stored. Where gzip data breaks off, what came before is kept."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(Fault(path, "", error.strerror or str(error))) from error
    with file:
        if not file.seekable():
            raise InputError(Fault(path, "", "a pipe cannot be read twice; save it to a file first"))
        content = gzip.GzipFile(fileobj=file) if file.peek(3).startswith(GZIP_MAGIC) else file
        stored = unpacked = 0
        while True:
            try:
                block = content.read1(BLOCK_BYTES)
            except EOFError:
                counts["cut_off_files"] = 1
                return
            except (gzip.BadGzipFile, zlib.error) as error:
                raise InputError(Fault(path, f"byte {stored}", f"damaged gzip data ({error})")) from error
            if on_progress:
                on_progress(file.tell() - stored)
            stored, unpacked = file.tell(), unpacked + len(block)
            if unpacked > max(EXPANSION_ALLOWANCE_BYTES, MAX_EXPANSION * stored):
                cause = f"expands more than {MAX_EXPANSION} times; if you trust it, unpack it with gunzip"
                raise InputError(Fault(path, "", cause))
            if not block:
                return
            yield block
