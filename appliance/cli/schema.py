"""`phasoredge schema`: JSON Schemas, made from the types that the code itself uses."""

from typing import Annotated, Any

import typer

from drivers.errors import Fault, InputError, suggestion

TYPES = {
    "site": "appliance.site.schema:Site",
    "model": "appliance.reporting.messages:Model",
    "state": "appliance.reporting.messages:State",
    "event": "appliance.reporting.messages:Event",
    "positions": "appliance.reporting.messages:Positions",
    "flows": "appliance.reporting.messages:Flows",
    "alarms": "appliance.reporting.messages:Alarms",
    "status": "appliance.reporting.status:Status",
    "thin_model": "appliance.service.excerpts:ThinModel",
    "thin_state": "appliance.service.excerpts:ThinJson",
    "node": "appliance.service.excerpts:NodeState",
}


def register(app: typer.Typer) -> None:
    app.command()(schema)


def schema(name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(TYPES)}.")]) -> None:
    """Print the JSON Schema of the site file or of a message.

    \b
    Example:
      phasoredge schema state > state.schema.json
    """
    import json

    if name.lower() not in TYPES:
        cause = f"{name!r} is not one of {', '.join(TYPES)}{suggestion(name, TYPES)}"
        raise InputError(Fault("schema", "", cause))
    print(json.dumps(json_schema(name.lower()), indent=2))


def json_schema(name: str) -> dict[str, Any]:
    from pkgutil import resolve_name

    from appliance.site.json_schema import schema_of

    return schema_of(resolve_name(TYPES[name]))
