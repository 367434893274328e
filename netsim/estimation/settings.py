"""The `[estimation]` section of a scenario."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from netsim.core.settings import Settings

Form: TypeAlias = Literal["default", "soft", "hard"]
"""Of the completion."""


class EstimationSettings(Settings):
    period_min: Literal[15, 20, 30, 60, 120] = 60
    """The length of a departure period. Memory and time grow as it shrinks."""
    iterations: NonNegativeInt = 2
    """Rounds of column generation for each type of day. With 0, no route is fitted to counts."""
    behaviour_rounds: NonNegativeInt = 6
    """Rounds of learning route choice and trip ends. With 0, they stay as assumed."""
    effort: Annotated[float, Field(gt=0, le=10)] = 1.0
    """Scales the number of routes drawn."""
    half_life_days: PositiveFloat = 56.0
    """The age at which a day of history counts half."""
    new_trip_charge: PositiveFloat = 0.7
    """A new route enters where the counts would multiply a known one by e to this power."""
    detour_charge_per_min: NonNegativeFloat = 0.5
    """Added to that for each minute by which the route is dearer than the best."""
