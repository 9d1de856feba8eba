"""A fitted load model as the file that a site's `loads.model` names."""

from pathlib import Path

import yaml

from appliance.site.document import read_document
from appliance.site.loads import LoadModel
from drivers.errors import Fault, InputError


def check_destination(path: Path) -> None:
    """Only an earlier load model may be replaced."""
    if not path.parent.is_dir():
        raise InputError(Fault(path, "", f"there is no folder {path.parent}"))
    try:
        if path.exists():
            read_document(path, LoadModel)
    except InputError:
        raise InputError(Fault(path, "", "exists and is no load model; give another name")) from None


def write_model(model: LoadModel, path: Path) -> None:
    draft = path.with_name(f".{path.name}.draft")
    heading = "# A load model from `phasoredge plan fit`. Name it in a site file as loads.model.\n"
    draft.write_text(heading + yaml.safe_dump(model.model_dump(), sort_keys=False), encoding="utf-8")
    draft.replace(path)
