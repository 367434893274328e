"""What an operator may set."""

import ipaddress
from dataclasses import dataclass

from netsim.core.errors import InputError


@dataclass(frozen=True)
class CycleSettings:
    """How often to forecast, how far ahead, and how long records are kept."""

    cycle_s: int = 60
    horizon_min: int = 60
    keep_days: float = 7.0
    """Of counts, and of incidents and events once they have ended."""
    keep_probes_h: float = 24.0

    def __post_init__(self) -> None:
        for holds, problem in (
            (1 <= self.cycle_s <= 3600, "Give a cycle of 1 to 3600 seconds."),
            (5 <= self.horizon_min <= 1440, "Give a horizon of 5 to 1440 minutes."),
            (2 <= self.keep_days <= 3650, "Keep counts for 2 to 3650 days."),
            (1 <= self.keep_probes_h <= 87_600, "Keep probes for 1 to 87600 hours."),
        ):
            if not holds:
                raise InputError(problem)


@dataclass(frozen=True)
class Access:
    """Who may ask what, and how much of it."""

    token: str
    """Writes need it."""
    host: str = "127.0.0.1"
    """The address that the service listens on."""
    host_names: tuple[str, ...] = ()
    """Further names under which a service on loopback answers, as behind a proxy."""
    origins: tuple[str, ...] = ()
    """Sites whose pages may call the service."""
    rate: float | None = None
    """Requests a second from one address."""
    max_body_mb: float = 8.0

    def __post_init__(self) -> None:
        if not (self.requests_a_second > 0 and 0 < self.max_body_mb <= 1000):
            raise InputError("Give a rate above zero, and a body size above zero, up to 1000 MB.")

    @property
    def requests_a_second(self) -> float:
        if self.rate is not None:
            return self.rate
        # On loopback all clients share one address, and all are the operator's own.
        return 10_000.0 if is_loopback(self.host) else 50.0


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
