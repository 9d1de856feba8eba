"""Model formats that we do not read, recognised so that the refusal can name them."""

import re
from pathlib import Path

_HEAD_BYTES = 8192
_EXPORT = "export it as an OpenDSS script or a pandapower network. We have no tested converter for it"
_CONVERSIONS = {
    "CYME": "install ditto-py[cyme,extras] in an environment of its own, put network.txt, equipment.txt and "
    "loads.txt in one folder, and run: "
    "ditto-cli convert --from cyme --to opendss --input FOLDER --output OUT",
}
_ADVICE_BY_SUFFIX = {
    ".mat": "save the case as a .m file with MATPOWER's savecase",
    **dict.fromkeys((".p", ".pkl", ".pickle", ".xlsx"), "save a pandapower network with to_json"),
    ".zip": "unpack it and name the master file. If it holds CIM/CGMES XML, " + _EXPORT,
}
# Each format's suffixes, and what its first lines show.
_FORMATS = {
    "CIM/CGMES": ((".rdf",), r"\A\W*<.*(iec\.ch/TC57|<cim:)"),
    "CYME": ((".sxst", ".xst"), r"^CYME_VERSION\s*=|^FORMAT_(NODE|SECTION|LINE|LOADS)\s*=|<Cyme\b"),
    "GridLAB-D": ((".glm",), r"^\s*(module\s+powerflow\s*[;{]|object\s+[\w:.]+\s*\{)"),
    "Synergi or CYME (Access database)": ((".mdb", ".accdb"), r"\A.{0,4}Standard (Jet|ACE) DB"),
    "Power Grid Model": ((), r'\A\W*\{.*"(is_batch|u_rated)"\s*:'),
}


def refuse_foreign(path: Path) -> None:
    """Raises ValueError with the format's name."""
    suffix = path.suffix.lower()
    if suffix in _ADVICE_BY_SUFFIX:
        raise ValueError(f"a {suffix} file is not read; {_ADVICE_BY_SUFFIX[suffix]}")
    if not path.is_file():
        return
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")  # UTF-16 too
    for name, (suffixes, pattern) in _FORMATS.items():
        if suffix in suffixes or re.search(pattern, head, re.MULTILINE | re.DOTALL):
            raise ValueError(f"its format is {name}, which is not read; {_CONVERSIONS.get(name, _EXPORT)}")
