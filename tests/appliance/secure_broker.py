"""Mosquitto with the shipped settings, and certificates for it and its users."""

import shutil
import ssl
import subprocess
from pathlib import Path

import pytest

from drivers.mqtt.broker import Broker
from sim_pmu.processes import Child, free_port

SHIPPED = Path(__file__).parents[2] / "systemd"
PASSWORD = "correct horse: £"


def program(name):
    return shutil.which(name) or pytest.skip(f"needs {name}")


def make_certificates(folder):
    def make(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        names = ["-subj", f"/CN={name}", "-out", f"{name}.pem", "-keyout", f"{name}-key.pem"]
        command = [program("openssl"), "req", "-x509", *key, *names, *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for name in ("ca", "other-ca"):
        make(name, "-addext", "keyUsage=keyCertSign")
    signed = ["-CA", "ca.pem", "-CAkey", "ca-key.pem", "-addext", "basicConstraints=CA:FALSE"]
    make("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    for name in ("north-1", "viewer", "scada", "bridge"):
        make(name, *signed)
    return folder


def start_mosquitto(mosquitto_program, folder, certs, extra="", acl=SHIPPED / "mosquitto.acl"):
    """The shipped settings, moved to loopback and to the test's files. Gives it and its two ports."""
    folder.mkdir(exist_ok=True)
    plain, secure = free_port(), free_port()
    settings = (SHIPPED / "mosquitto.conf").read_text() + extra
    for shipped, ours in {
        "listener 1883": f"listener {plain}",
        "listener 8883": f"listener {secure} 127.0.0.1",
        "/etc/mosquitto/certs": certs,
        "/etc/mosquitto/phasoredge.acl": acl,
        "/etc/mosquitto": folder,
    }.items():
        settings = settings.replace(shipped, str(ours))
    (folder / "mosquitto.conf").write_text(f"user root\n{settings}")
    add_user = [program("mosquitto_passwd"), "-c", "-b", folder / "phasoredge.passwords", "north-1", PASSWORD]
    subprocess.run(add_user, check=True)
    return (
        Child([mosquitto_program, "-c", folder / "mosquitto.conf"], folder / "mosquitto.log"),
        plain,
        secure,
    )


def as_user(name, port, certs, authority="ca"):
    context = ssl.create_default_context(cafile=certs / f"{authority}.pem")
    if name:
        context.load_cert_chain(certs / f"{name}.pem", certs / f"{name}-key.pem")
    return Broker("127.0.0.1", port, encrypted=True, certificates=context)
