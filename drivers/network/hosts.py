"""Host names and addresses, as text."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def endpoint(host: str, port: int) -> str:
    """As a URL spells it."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
