"""What the lab asks of any emulator."""

from abc import ABC, abstractmethod


class Emulator(ABC):
    url: str
    """How an appliance reaches it."""

    @property
    @abstractmethod
    def streaming(self) -> bool:
        """Whether a frame sent now would go anywhere."""

    @abstractmethod
    async def switch_on(self) -> None: ...

    @abstractmethod
    def send(self, frame: bytes) -> None:
        """Never blocks."""

    @abstractmethod
    def switch_off(self) -> None:
        """As a device that loses power: it drops its clients and forgets their commands."""

    def close(self) -> None:
        self.switch_off()
