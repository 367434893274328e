"""Whether real maps and agencies' own counts are read rightly. Nothing here is timed."""

import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import netsim
from benchmarks.harness import DATA
from benchmarks.section import Section
from netsim.network.connectivity import main_component
from netsim.network.geometry import Shapes
from tests.network.legality import audit
from tests.network.maps import check_valid, differences

TRIPS = 50
WALK_LINKS = 6
PUBLISHED = DATA / "counts/as-published"
SCATS_ID = ["SCATS Number", "Location", "VR Internal Loc"]


def routes(network, links):
    """The links of the free-flow route between each pair of links."""
    ends = {"from_link": links[0], "to_link": links[1]}
    queries = pd.DataFrame({"query_id": range(TRIPS), "depart": "2026-05-20 08:00", **ends})
    return netsim.Router(netsim.Model.free_flow(network)).routes(queries)["link_ids"]


def read_map(source, folder):
    network = netsim.read_network(source)
    check_valid(network)
    netsim.write_gmns(network, folder)
    again, links = netsim.read_network(folder), network.links
    ends = np.random.default_rng(0).choice(links.id[main_component(network)], (2, TRIPS))
    before, after = routes(network, ends), routes(again, ends)
    stretch = np.median(links.length_m / np.maximum(Shapes.of(network).lengths_m(), 0.1))
    return {
        "Map": source.name,
        "Links": len(links),
        "Turns": len(network.turns),
        "Length over shape": round(float(stretch), 3) if network.located else "not to scale",
        "Columns that differ": len(differences(network, again, 1e-15)),
        "Routes that differ or fail": int((before.fillna("").eq("") | (before != after)).sum()),
    }


def maps(section):
    sources = [path for kind in ("maps", "tntp") for path in sorted((DATA / kind).iterdir())]
    with tempfile.TemporaryDirectory() as folder:
        rows = {source.name: read_map(source, Path(folder)) for source in sources}
    downtown = DATA / "maps/sf-downtown.osm.pbf"
    walks = audit(downtown, netsim.read_network(downtown), WALK_LINKS)

    section.text(
        f"""Every reference map is read, checked for positive lengths, speeds and capacities,
        written as GMNS and read back. The two networks are compared column by column, to a relative
        1e-15, and on {TRIPS} random routes. For restrictions, a second reading of the OSM relations
        that shares no code with the reader judges every walk of up to {WALK_LINKS} links.
        Sioux Falls states lengths that are not its streets', and they are kept as stated."""
    )
    section.figure("Maps that load and are valid", len(rows), at_least=len(sources))
    lima = rows["gmns-lima"]["Length over shape"]
    beside = "its config says miles, and its lengths are feet"
    section.figure("Lima, length over shape", lima, at_least=0.95, at_most=1.05, beside=beside)
    for key in ("Columns that differ", "Routes that differ or fail"):
        section.figure(f"{key} after GMNS", sum(row[key] for row in rows.values()), at_most=0)
    beside = f"of {walks['illegal']:,}, {walks['illegal_via_way']:,} of them via a way"
    section.figure(
        "sf-downtown, illegal walks open", walks["wrongly_open"], at_most=0, beside=beside
    )
    beside = f"of {walks['legal']:,}"
    section.figure(
        "sf-downtown, legal walks closed", walks["wrongly_closed"], at_most=0, beside=beside
    )
    section.table(list(rows["gmns-lima"]), [list(row.values()) for row in rows.values()])


def counts(source, timezone, **form):
    feeds = {"counts": source, "counts_format": form}
    return netsim.check({"timezone": timezone, "observations": feeds}).counts.counts


def published(section):
    zone = "Australia/Melbourne"
    raw = counts(PUBLISHED / "boroondara-scats.csv", zone, columns={"sensor_id": SCATS_ID})
    tidy = counts(DATA / "counts/boroondara/counts.parquet", zone)
    tidy = tidy.between(raw.start_s, raw.end_s).for_sensors([i.lstrip("0") for i in raw.sensor_id])
    differing = np.nan_to_num(raw.count, nan=-1) != np.nan_to_num(tidy.count, nan=-1)

    muenster, vehicles = counts(PUBLISHED / "muenster-*.csv", "Europe/Berlin"), 0
    for path in PUBLISHED.glob("muenster-*.csv"):
        _, *rows = csv.reader(path.read_text().splitlines(), delimiter=";")
        vehicles += sum(max(int(cell), 0) for row in rows for cell in row[1:] if cell)

    section.text(
        """Two agencies' files are read unedited. Besides the path and the time zone, Münster's need
        no setting, and Boroondara's needs one line that names the columns of a detector's id."""
    )
    section.figure(
        "Boroondara, records that differ from its tidy copy",
        int(differing.sum()),
        at_most=0,
        beside=f"of {differing.size:,}",
    )
    section.figure(
        "Münster, vehicles lost or added",
        abs(vehicles - int(np.nansum(muenster.count, dtype=float))),
        at_most=0,
        beside=f"of {vehicles:,} in the cells that are not negative",
    )


def main():
    section = Section("readers", "Maps and tables as their owners have them")
    maps(section)
    published(section)
    section.publish()


if __name__ == "__main__":
    main()
