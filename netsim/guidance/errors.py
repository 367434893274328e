"""Why a trip has no route. A service tells the two apart."""

from netsim.core.errors import InputError


class OffMapError(InputError):
    """A place has no open road near it."""


class NoRouteError(InputError):
    """No legal route joins the places."""
