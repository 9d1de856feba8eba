"""A TCP connection that the device opens. Links may share a local port: each gets only its own sender."""

import asyncio
import socket
from typing import Any, ClassVar, NamedTuple

from drivers.links.link import Receiver, resolve
from drivers.links.tcp import TcpLink


class _Claim(NamedTuple):
    """A link's place on a port, from when it starts to wait until it closes."""

    senders: set[str]
    receiver: Receiver
    connected: asyncio.Future[socket.socket]


class _Port:
    """A listening socket, for as long as any link has a claim on it."""

    _bound: ClassVar[dict[tuple[asyncio.AbstractEventLoop, Any], "_Port"]] = {}

    @classmethod
    def at(cls, family: socket.AddressFamily, local: Any) -> "_Port":
        return cls._bound.get((asyncio.get_running_loop(), local)) or cls(family, local)

    def __init__(self, family: socket.AddressFamily, local: Any) -> None:
        self.claims: list[_Claim] = []
        self._socket = socket.create_server(local, family=family)
        self._socket.setblocking(False)
        self._loop = asyncio.get_running_loop()
        self._key = self._loop, local
        self._bound[self._key] = self
        self._loop.add_reader(self._socket, self._accept)

    def release(self, claim: _Claim) -> None:
        self.claims.remove(claim)
        if not self.claims:
            del self._bound[self._key]
            self._loop.remove_reader(self._socket)
            self._socket.close()

    def _accept(self) -> None:
        try:
            tcp, (host, *_) = self._socket.accept()
        except OSError:  # it gave up first
            return
        addressed = [claim for claim in self.claims if host in claim.senders]
        if waiting := [claim for claim in addressed if not claim.connected.done()]:
            waiting[0].connected.set_result(tcp)
            return
        tcp.close()  # a second connection too: if the first is dead, its silence soon frees the place
        if not addressed:
            for claim in self.claims:
                claim.receiver.on_stranger(host)


class _AcceptedLink(TcpLink):
    def __init__(self, port: _Port, claim: _Claim) -> None:
        tcp = claim.connected.result()
        tcp.setblocking(False)
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super().__init__(tcp, claim.receiver)
        self._port, self._claim = port, claim

    def close(self) -> None:
        super().close()
        self._port.release(self._claim)


async def accept_tcp(host: str, port: int, sender: str, receiver: Receiver) -> TcpLink:
    """Waits for as long as the sender takes to connect."""
    family, local = (await resolve(host, port))[0]
    senders = {address[0] for _, address in await resolve(sender, port, family)}
    claim = _Claim(senders, receiver, asyncio.get_running_loop().create_future())
    listening = _Port.at(family, local)
    listening.claims.append(claim)
    try:
        await claim.connected
        return _AcceptedLink(listening, claim)
    except BaseException:
        if claim.connected.done() and not claim.connected.cancelled():
            claim.connected.result().close()
        listening.release(claim)
        raise
