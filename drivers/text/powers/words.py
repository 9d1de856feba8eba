"""What the words of a heading, or of a register's name, say of the values under it."""

import re
from typing import NamedTuple

from drivers.text.plain import plain_key
from drivers.text.powers.hints import Quantity


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])")


IDENTITY = re.compile(
    r"(.*_|data|lcl|meter|load|home|house|household|customer|trace|site|device)?(id|name|no|nr|number)\.?"
    r"|mpan|mprn|nmi|ean(_code)?|cups|prm|pod|esiid|topic|serial|meter_(point|serial)|z(ä|ae)hl(punkt|er(nummer)?)"
)
OWNER = re.compile(r"load|home|house|household|meter|customer|trace|site|device")  # or a load's own name
UNIT_COLUMN = re.compile(r"(.*_)?(units?|uom|einheit|eenheid|unité)(_of_measure(ment)?)?(\.\d+)?")
START = _words(r"(interval|period)?(start|begin)(s|n|ing|ning)?(time|date)?|from|von|van")
COUNTER = _words(r"registers?|reading|cumulat\w+|counter|odometer|index|lifetime|\w*stand|[12]\.8\.\d")
ENERGY = _words(r"energy|energie")
FOREIGN = _words(
    r"current|intensity|frequency|temp(erature)?|humidity|apparent|power_?factor|pf|cos_?phi|costs?|price|charge"
    r"|amount|tariff(?!_?\d)|rate(?!_?\d)|quality|status|flags?|estimated|unnamed|postcode|zip|capacity|rated|nominal"
    r"|lat(itude)?|lon(gitude)?|year|month|weekday|duration|co2|gas|water|^(row|index|period|hour|minute)$"
)

_VOLTAGE = _words(r"voltage|volts?|spannung|leg\dv|v_?rms|^[uv]_?l[123]$")
_REACTIVE = _words(r"reactive|blind[^\W_]*|q")
_EXPORT = _words(
    r"export(ed|s)?|returned|received|feed_?in|generat(ion|ed)|produc(tion|ed)|inject(ion|ed|ie)"
    r"|[^\W_]*einspeisung|teruglevering|2\.[78]\.\d"
)
_IMPORT = _words(
    r"import(ed|s)?|delivered|consum(ption|ed|o)|usage|[^\W_]*bezug|[^\W_]*verbrauch|levering|afname|verbruik"
    r"|consommation|controlled_load|1\.[78]\.\d"
)
_CODES = {"e": 1, "b": -1, "q": 1, "k": -1, "a+": 1, "a-": -1, "gc": 1, "cl": 1, "gg": -1, "in": 1, "out": -1}
_PHASE = re.compile(r"(?<![^\W_])(?:l|ph(?:ase)?_?)([123])(?![^\W_])|(?:phase_?|[(\[])([abc])(?![^\W_])")
_TARIFF = _words(r"(t|tariff?_?|rate_?)\d|[hn]t|off_?peak|on_?peak")
_POWER = _words(
    r"p|value|values|valeur|volume|wert|active|real|act|power|energy|energie|demand|[^\W_]*leistung|grid|net|mains|use|load"
    r"|registers?|reading|cumulative|counter|[^\W_]*stand|electric(ity)?|forecast"
)
_FILLER = _words(r"per|half|hour(ly)?|hh|interval|total|global|meter|in|to|from|\d+_?min(ute)?s?")
_UNIT = re.compile(r"([kmM]?)(?:(w|watts?)|(var)|(v|volts?|v_?rms))(h?)")


class Unit(NamedTuple):
    quantity: Quantity
    scale: float  # to kW, kvar, their hours, or volts
    energy: bool


class Meaning(NamedTuple):
    owner: str  # what is left of the heading: whose values they are. Empty in `Import (kWh)`
    quantity: Quantity | None  # None where no word says
    sign: int  # 1 for import, -1 for export, 0 where no word says
    phase: int  # 1 to 3, or 0
    part: str  # tells apart values that add up, such as a tariff's


def unit_of(text: str) -> Unit | None:
    """Of `kwh` or `kwh/hh`. None if it is not of power, energy or voltage."""
    bare, _, per = text.partition("/")
    if not (parts := _UNIT.fullmatch(bare.lower())):
        return None
    scale = 1e-3 if bare.startswith("mW") else {"": 1.0, "k": 1e3, "m": 1e6}[parts[1]]
    if parts[4]:
        return Unit("volts", 1e-3 if parts[1] == "m" else scale, False)
    return Unit("p" if parts[2] else "q", scale / 1e3, bool(parts[5]) and per != "h")


def meaning_of(name: str) -> Meaning:
    """`name` is a plain key without its unit."""
    sign = -1 if _EXPORT.search(name) else 1 if _IMPORT.search(name) else 0
    quantity: Quantity | None = "p" if sign or _POWER.search(name) else None
    quantity = "volts" if _VOLTAGE.search(name) else "q" if _REACTIVE.search(name) else quantity
    phase = "1a2b3c".index(found[1] or found[2]) // 2 + 1 if (found := _PHASE.search(name)) else 0
    part = re.search(r"[12]\.8\.[1-9]", name) or _TARIFF.search(name)
    owner = name
    for words in (_EXPORT, _IMPORT, _VOLTAGE, _REACTIVE, _PHASE, _TARIFF, _POWER, _FILLER):
        owner = words.sub("", owner)
    return Meaning("_".join(re.findall(r"[^\W_]+", owner)), quantity, sign, phase, part[0] if part else "")


def direction_of(register: str) -> int:
    """Of a cell such as `export`, or a market's code such as `B1`. 0 if it names none."""
    return meaning_of(plain_key(register)).sign or _CODES.get(re.sub(r"[1-9]$", "", register.lower()), 0)
