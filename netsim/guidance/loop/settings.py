"""The `[guidance]` section of a scenario."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveInt

from netsim.core.settings import Settings

Strategy: TypeAlias = Literal["current", "forecast", "spread"]
"""Advice from the times last reported, from the forecast, or from the forecast and the load that
the advice itself will add."""

_Share = Annotated[float, Field(ge=0, le=1)]
_SomeShare = Annotated[float, Field(gt=0, le=1)]


class GuidanceSettings(Settings):
    """Who is advised, from what, and which cases `netsim guide` compares."""

    shares: Annotated[
        tuple[_SomeShare, ...],
        Field(min_length=1),
        AfterValidator(lambda shares: tuple(sorted(set(shares)))),
    ] = (0.1, 0.3, 0.6, 1.0)
    """Of the drivers, those who get advice."""
    advice: Annotated[
        tuple[Strategy, ...],
        Field(min_length=1),
        AfterValidator(lambda kinds: tuple(dict.fromkeys(kinds))),
    ] = ("current", "forecast", "spread")
    replications: PositiveInt = 8
    """The days that each case is driven."""

    compliance: _Share = 0.8
    """Of the guided drivers, those who do as they are told."""
    min_gain_s: NonNegativeFloat = 20.0
    min_gain_share: _Share = 0.1
    """A driver is told to change route only for a gain of both this and `min_gain_s`."""

    sensed_share: _SomeShare = 0.3
    """Of the links, those with a detector: the ones on which most is driven."""
    speed_error: NonNegativeFloat = 0.05
    """The standard deviation of the log of a reported speed."""
    report_delay_s: NonNegativeFloat = 60.0
    """From the end of a slot to when its report arrives."""
    cycle_s: Annotated[int, Field(ge=30)] = 300
    """From one forecast and round of advice to the next."""
