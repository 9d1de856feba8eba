"""Names from files in a code page that nothing marks, and that were therefore read as Windows-1252."""

from collections.abc import Iterable
from contextlib import suppress

from drivers.text.plain import FALLBACK, folded

_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp866", "cp850", "koi8-r")
_WIDE_PAGES = ("cp932", "gbk", "cp949", "cp950")


class Names:
    """Finds a name in any letter case, and as another code page garbles it. The known names settle which."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {folded(name): name for name in names}
        self._garbled: dict[str, set[str]] = {}
        for name in self._exact.values():
            for spelling in _garblings(name):
                self._garbled.setdefault(spelling, set()).add(name)

    def find(self, written: str) -> str | None:
        if (name := self._exact.get(folded(written))) is not None:
            return name
        # Either file may be the garbled one.
        found = self._garbled.get(folded(written)) or {
            self._exact[spelling] for spelling in _garblings(written) if spelling in self._exact
        }
        return next(iter(found)) if len(found) == 1 else None


def _garblings(name: str) -> set[str]:
    spellings = set()
    for page in () if name.isascii() else _PAGES + _WIDE_PAGES:
        for cased in {name, name.lower(), name.upper(), name.capitalize(), name.title()}:
            with suppress(UnicodeError):
                spellings.add(folded(cased.encode(page).decode("utf-8", FALLBACK)))
    return spellings
