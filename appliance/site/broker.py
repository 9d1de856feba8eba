"""The `mqtt` section to a broker with its credentials, read from their files."""

import dataclasses
import os
import ssl
from pathlib import Path

from appliance.site.document import Document
from appliance.site.schema import Site
from drivers.errors import InputError
from drivers.mqtt.broker import Broker, parse_broker_url
from drivers.text.plain import read_text

MAX_PASSWORD_FILE_CHARACTERS = 10_000
FILE_KEYS = ("password_file", "ca_file", "cert_file", "key_file")


def site_broker(site: Document[Site]) -> Broker:
    """Raises InputError for a file that is missing or of no use."""
    mqtt = site.value.mqtt
    files = {key: _credential(path) for key in FILE_KEYS if (path := getattr(mqtt, key))}
    if faults := [
        site.fault(("mqtt", key), f"there is no file {path} that this user can read")
        for key, path in files.items()
        if not (os.access(path, os.R_OK) and path.is_file())
    ]:
        raise InputError(*faults)
    broker = parse_broker_url(mqtt.url)
    return dataclasses.replace(
        broker,
        username=mqtt.username or broker.username,
        password=_password(site, files["password_file"]) if mqtt.password_file else None,
        certificates=_certificates(site, files) if broker.encrypted else None,
    )


def _credential(path: Path) -> Path:
    """systemd hands a service its own copy of a secret, under the name that `LoadCredential` gives."""
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        copy = Path(folder, path.name)
        if copy.is_file() and copy.read_bytes().strip():
            return copy
    return path


def _password(site: Document[Site], path: Path) -> str:
    if password := read_text(path, MAX_PASSWORD_FILE_CHARACTERS).strip("\n").partition("\n")[0]:
        return password
    raise InputError(site.fault(("mqtt", "password_file"), f"{path} is empty"))


def _certificates(site: Document[Site], files: dict[str, Path]) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=files.get("ca_file"))
    except ssl.SSLError:
        raise InputError(site.fault(("mqtt", "ca_file"), "it holds no certificate in PEM form")) from None
    try:
        if "cert_file" in files:  # the empty passphrase keeps OpenSSL from asking at the terminal
            context.load_cert_chain(files["cert_file"], files.get("key_file"), password="")
    except ssl.SSLError:
        cause = "expected a certificate in PEM form, and its own private key with no passphrase"
        raise InputError(site.fault(("mqtt", "cert_file"), cause)) from None
    return context
