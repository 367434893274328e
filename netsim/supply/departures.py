"""What a loading takes: vehicles on given routes."""

from dataclasses import dataclass

from netsim.core.arrays import Floats, Ints
from netsim.paths.routes import Routes


@dataclass(frozen=True, eq=False)
class Departures:
    """Row i sends `vehicles[i]` along `route[i]`, evenly from `start_s[i]` to `end_s[i]`.

    Times are seconds after the simulated day's midnight. Vehicles may be fractional.
    """

    routes: Routes
    route: Ints
    start_s: Floats
    end_s: Floats
    vehicles: Floats
