"""Names as a site file has to spell them."""

import re

import yaml


def in_quotes(text: str) -> str:
    """So that no name can be read as YAML, or act on a terminal."""
    return yaml.safe_dump(text, default_style='"', width=2**31 - 1, allow_unicode=text.isprintable()).strip()


def scalar(text: str) -> str:
    """In quotes, unless it is plainly a name."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w.+-]*", text) and yaml.safe_load(text) == text
    return text if is_plain else in_quotes(text)
