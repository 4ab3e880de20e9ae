"""How a laser or a receiver is named."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Port:
    """One optical channel of one device."""

    device: str
    channel: str

    def __str__(self) -> str:
        return f"{self.device}/{self.channel}"
