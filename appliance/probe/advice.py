"""When no data came: what was sent, what was received, and what to try."""

import errno
from collections.abc import Iterator

from appliance.probe.survey import Survey
from drivers.c37118.frame import Command
from drivers.links.address import Address, Scheme
from drivers.links.pmu import reason

_COMMANDS = {
    Command.DATA_OFF: "data off",
    Command.DATA_ON: "data on",
    Command.SEND_CFG2: "send CFG-2",
    Command.SEND_CFG3: "send CFG-3",
}
_WHY_IT_WOULD_NOT_OPEN: dict[int | None, str] = {
    errno.ECONNREFUSED: "Check the port (4712 is usual), and that the device's TCP output is on.",
    errno.EADDRINUSE: "Another program has that port. Stop `phasoredge run` while you probe.",
    errno.EADDRNOTAVAIL: "Listen on an address of this machine; the PMU's goes in ?from=.",
    errno.EACCES: "Check this user's rights. A serial port usually needs the dialout group.",
    errno.EAGAIN: "Another program has that serial port. Stop `phasoredge run` while you probe.",
    errno.ENOENT: "Check the path; `ls /dev/serial/by-id` lists USB adapters.",
}


def explain(survey: Survey) -> Iterator[str]:
    connection = survey.connection
    address = connection.address
    if not connection.counts["links_opened"] and not survey.failure and address.scheme is Scheme.TCP_LISTEN:
        yield f"No data from {connection.url}: {connection.problem}"
        steps = [
            f"Set the device to connect to TCP port {address.port} here, and open that port in the firewall.",
            "Put its address in ?from=, and wait for its next attempt with a longer --seconds.",
        ]
    elif not connection.counts["links_opened"]:
        failure = survey.failure or TimeoutError()
        yield f"Could not open {connection.url}: {reason(failure)}. Nothing was sent."
        steps = [_WHY_IT_WOULD_NOT_OPEN.get(failure.errno) or _check_the_url(connection.address)]
    else:
        yield f"No data from {connection.url}" + (f": {reason(survey.failure)}" if survey.failure else "")
        commands = ", ".join(f'"{_COMMANDS[command]}" ×{times}' for command, times in connection.sent.items())
        sent = f"{commands}, to IDCODE {connection.client.idcode}" if commands else "nothing"
        yield f"Sent        {sent}"
        yield f"Received    {survey.bytes_received:,} bytes"
        steps = list(_from_what_was_received(survey)) or list(_for_silence(connection.address))
    yield "Try this:"
    yield from (f"  - {step}" for step in steps)


def _check_the_url(address: Address) -> str:
    if address.scheme is Scheme.SERIAL:
        return "Check that the path is a serial port, and that it can run at that baud rate."
    return "Check the names and addresses in the URL, the cable, the route and any firewall."


def _from_what_was_received(survey: Survey) -> Iterator[str]:
    connection = survey.connection
    counts, address = connection.counts, connection.address
    if survey.other_idcode is not None:
        yield f"The device speaks as IDCODE {survey.other_idcode}: give --idcode {survey.other_idcode}."
    if connection.other_sender:
        yield f"Packets from {connection.other_sender} were dropped. If that is the PMU, put it in the URL."
    if refusal := connection.client.decoder.refusal:
        yield f"Mend the device's configuration, which was refused because {refusal}."
    if came := connection.what_came():
        yield f"{came[0].upper()}{came[1:]}."
    elif counts["wrong_size_frames"]:
        yield "The data does not fit the configuration. Save a new one, or restart the device's output."
    elif counts["unconfigured_frames"]:
        yield "Data came, but no configuration. Give a capture that holds one with --configuration."
        if not address.takes_commands:
            yield "Or wait for one with --seconds 70: many devices send one each minute."
    elif counts["configuration_frames"]:
        yield f"The device answers but sends no data here. {connection.where_data_goes()}."
    elif counts["skipped_bytes"]:
        setting = "?baud= and that the line is 8N1" if address.scheme is Scheme.SERIAL else "the port"
        yield f"What came is not C37.118. Check {setting}."


def _for_silence(address: Address) -> Iterator[str]:
    if not address.takes_commands:
        yield f"Set the device to send to UDP port {address.port} here, and open that port in the firewall."
        yield "For a multicast group, name the network interface with &interface=."
        return
    yield "Give the stream's IDCODE with --idcode: a device ignores commands for any other."
    yield "Many devices serve one client, or only listed addresses. Check that this host may connect."
    if address.scheme is Scheme.UDP:
        yield f"Check the address and the port ({address.port} was used): UDP gives no sign of a wrong one."
        yield "If the device replies to a port that is set in it, add ?listen=PORT."
    if address.scheme is Scheme.SERIAL:
        yield f"Check the baud rate ({address.baud} was used), and whether the cable must be a null modem."
