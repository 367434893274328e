"""What the commands that route share. It imports nothing heavy until it is called."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netsim.core.errors import InputError

if TYPE_CHECKING:
    from netsim.guidance.avoid import Avoid
    from netsim.guidance.places import Place

PLACE_HELP = "LON,LAT, or a link's id."

ForecastOption = Annotated[
    Path | None, typer.Option(help="A table from `netsim forecast`; without one, usual times.")
]
SpeedsOption = Annotated[
    str | None, typer.Option(help="Your own speeds: link_id, speed_kmh and perhaps time.")
]
DepartOption = Annotated[
    str | None, typer.Option(help="When to leave; by default at the forecast's last issue, or now.")
]
AvoidOption = Annotated[
    list[str] | None,
    typer.Option(
        help="Keep off `tolls`, `motorways`, a link by its id, the box WEST,SOUTH,EAST,NORTH, or "
        "the polygons of a .geojson file. Repeat it for more."
    ),
]


def place(text: str) -> "Place":
    numbers = _numbers(text)
    return (numbers[0], numbers[1]) if len(numbers) == 2 else text


def avoiding(texts: list[str] | None) -> "Avoid | None":
    from netsim.guidance.avoid import Avoid

    if not texts:
        return None
    links: list[str] = []
    areas: list[Any] = []
    for text in texts:
        if len(box := _numbers(text)) == 4:
            areas.append(box)
        elif text.lower().endswith((".geojson", ".json")):
            areas.append(_geojson(text))
        elif text not in ("tolls", "motorways"):
            links.append(text)
    return Avoid(links, areas, tolls="tolls" in texts, motorways="motorways" in texts)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return []


def _geojson(path: str) -> Any:
    try:
        return json.loads(Path(path).read_text("utf-8-sig"))
    except (OSError, ValueError):
        raise InputError(f"Cannot read {path} as GeoJSON. Check the path and the file.") from None
