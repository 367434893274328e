"""The combinations of values that a study's sweep asks for."""

import itertools
from typing import Any, NamedTuple, get_args

from netsim.core.errors import InputError
from netsim.core.toml import parse_settings
from netsim.estimation.settings import Form
from netsim.studies.settings import Rule, StudySettings, Uncertainty

_MOST_POINTS = 200


class Point(NamedTuple):
    label: str
    """Empty where nothing is swept."""
    uncertainty: Uncertainty
    completion: Form | None

    def name(self, scenario: str) -> str:
        """Of the case that has these values, in a scenario that is unnamed if it is the first."""
        return ", ".join(filter(None, (scenario, self.label))) or "as given"


def sweep_points(settings: StudySettings) -> list[Point]:
    """The first key varies slowest. Dividing ratios without a rule are swept over both."""
    sweep, fixed = dict(settings.sweep), settings.uncertainty.model_dump(exclude_none=True)
    if settings.subject != "forecast" and "uncertainty" not in settings.model_fields_set:
        fixed = {}
    has_ratios = "ratios" in fixed or any(key.startswith("ratios.") for key in sweep)
    if has_ratios and "rule" not in fixed.get("ratios", {}):
        sweep.setdefault("ratios.rule", get_args(Rule))
    combinations = list(itertools.islice(itertools.product(*sweep.values()), _MOST_POINTS + 1))
    if len(combinations) > _MOST_POINTS:
        raise InputError(f"[sweep] has over {_MOST_POINTS} combinations. Sweep fewer values.")
    return [_point(settings, fixed, dict(zip(sweep, each, strict=True))) for each in combinations]


def _point(settings: StudySettings, fixed: dict[str, Any], chosen: dict[str, Any]) -> Point:
    tables, completion = dict(fixed), settings.completion
    for key, value in chosen.items():
        name, _, parameter = key.partition(".")
        if key == "completion":
            completion = parse_settings(StudySettings, {key: value}, origin="[sweep]").completion
        elif parameter:
            tables[name] = tables.get(name, {}) | {parameter: value}
        else:
            raise InputError(
                f"[sweep]: cannot sweep `{key}`. Name `completion`, or a key of an uncertainty "
                "such as `ratios.sd`."
            )
    label = ", ".join(
        value if isinstance(value, str) else f"{key} = {value}" for key, value in chosen.items()
    )
    return Point(label, parse_settings(Uncertainty, tables, origin="[sweep]"), completion)
