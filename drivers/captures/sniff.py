"""What a file is, by its content."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from drivers.c37118.splitter import FrameSplitter
from drivers.captures.pcap import is_packet_file
from drivers.captures.source import BLOCK_BYTES, GZIP_MAGIC, OnProgress, read_blocks
from drivers.errors import Fault, InputError

MAX_LEAD_IN_BYTES = 1 << 20  # before a raw stream's first frame

_PACKED = {
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"7z\xbc\xaf": "7-Zip",
    GZIP_MAGIC: "gzip, twice",
}
_OTHER_SNIFFERS = {b"snoop\0": "snoop", b"GMBU": "Network Monitor"}
_HEX = re.compile(rb"(?:(?:0x|\\x)?[0-9a-f]{2}[\s,:;-]{0,3}){14}", re.IGNORECASE)
_TEXT = re.compile(rb"[^\x01-\x08\x0e-\x19]*")


def open_capture(
    path: Path, counts: Counter[str], on_progress: OnProgress | None = None
) -> tuple[bool, Iterator[bytes]]:
    """Whether it is a packet file, not a raw stream, and its blocks. Anything else is refused.

    A raw stream's first block is a full one, and holds a frame.
    """
    blocks = read_blocks(path, counts, on_progress)
    head = _extended(b"", blocks, BLOCK_BYTES)
    if is_packet_file(head):
        return True, chain([head], blocks)
    if cause := _known_as_other(head):
        raise InputError(Fault(path, "", cause))
    if not _holds_frame(head):
        head = _extended(head, blocks, MAX_LEAD_IN_BYTES)
        if not _holds_frame(head):
            raise InputError(Fault(path, "", _describe(head[:4096])))
    return False, chain([head], blocks)


def text_in(head: bytes) -> bytes:
    """Without the marks and zeros of UTF-16. Empty if it is not text."""
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return text if _TEXT.fullmatch(text) else b""


def is_hex(text: bytes) -> bool:
    return any(re.search(rb"[a-f]", run, re.IGNORECASE) for run in _HEX.findall(text))


def _extended(head: bytes, blocks: Iterator[bytes], size: int) -> bytes:
    while len(head) < size and (block := next(blocks, None)):
        head += block
    return head


def _holds_frame(data: bytes) -> bool:
    splitter = FrameSplitter()
    return bool(splitter.feed(data) or splitter.finish())


def _known_as_other(head: bytes) -> str | None:
    """These may hold whole frames among their own bytes, and must not pass for a raw stream."""
    for magic, name in _PACKED.items():
        if head.startswith(magic):
            return f"not a capture: it is packed with {name}; unpack it first"
    for magic, name in _OTHER_SNIFFERS.items():
        if head.startswith(magic):
            return f"a {name} capture; convert it with editcap -F pcapng"
    return None


def _describe(head: bytes) -> str:
    if not head:
        return "not a capture: the file is empty"
    text = text_in(head)
    if text.startswith(b"{") and b'"topic"' in text:
        return "not a capture: it looks like a message log, which replay takes with --messages"
    if is_hex(text):
        return (
            "not a capture: it is hex text; turn it into bytes with xxd -r -p, "
            "or with text2pcap if it is a dump of packets"
        )
    return "not a capture: it is neither pcap nor pcapng nor a table, and no C37.118 frame was found in it"
