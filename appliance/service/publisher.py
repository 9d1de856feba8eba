"""The pipeline's outputs, to every place that the site sends them."""

import logging
from collections.abc import Callable, Iterable

from appliance.reporting.events import ROUTINE
from appliance.reporting.messages import Model, Output, State
from appliance.service.excerpts import NodeExcerpts, ThinExcerpt
from appliance.service.outbox import Outbox, encode
from appliance.service.virtual_pmus import HEADER, VirtualStream
from appliance.site.document import Document
from appliance.site.schema import Site
from appliance.site.selection import select_nodes
from drivers.links.server import PmuServer

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, site: Document[Site], model: Model, outbox: Outbox) -> None:
        self.events = 0
        self.server: PmuServer | None = None
        self._outbox = outbox
        self._retained = {"model": encode(model)}
        self._excerpts: list[ThinExcerpt | NodeExcerpts] = []
        self._stream: VirtualStream | None = None
        publish, chosen = site.value.publish, select_nodes(site, model["nodes"])
        if publish.thin:
            self._excerpts.append(thin := ThinExcerpt(publish.thin, model, chosen["thin"]))
            self._retained["thin/model"] = encode(thin.model)
        if publish.node_topics:
            self._excerpts.append(NodeExcerpts(publish.node_topics, model, chosen["node_topics"]))
        if publish.virtual_pmus:
            self._stream = VirtualStream(publish.virtual_pmus, model, chosen["virtual_pmus"])
            self.server = PmuServer(self._stream.configuration, HEADER)

    def send(self, outputs: Iterable[Output], on_state_sent: Callable[[], object]) -> None:
        for output in outputs:
            if output["type"] == "state":
                self._outbox.send_state(encode(output))
                on_state_sent()
                self._send_copies(output)
            elif output["type"] == "event":
                self._outbox.send_event(encode(output))
                self.events += 1
                level = logging.INFO if output["kind"] in ROUTINE else logging.WARNING
                log.log(level, "%s: %s", output["kind"], output["text"])
            elif output["type"] == "positions":
                self._retained["positions"] = encode(output)
                self._outbox.send_other("positions", self._retained["positions"], retain=True)
            else:
                self._outbox.send_other(output["type"], encode(output))

    def greet(self) -> None:
        for topic, payload in self._retained.items():
            self._outbox.send_other(topic, payload, retain=True)

    def repeat_model(self) -> None:
        """Not every broker keeps retained messages. The thin link's copy is spared the traffic."""
        self._outbox.send_other("model", self._retained["model"], retain=True)

    def _send_copies(self, state: State) -> None:
        if self._stream and self.server and self.server.streaming:
            self.server.send(self._stream.frame(state))
        for excerpt in self._excerpts:
            for topic, payload in excerpt.messages(state):
                self._outbox.send_other(topic, payload)
