"""Loading maps: cost beside OSMnx, and growth with size."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import DATA, PEER_PYTHON, ROOT, measure, netsim
from benchmarks.section import Section

SMALLEST = ROOT / "maps/helsinki.osm.pbf"
GROWING = [DATA / f"maps/{name}.osm.pbf" for name in ("san-francisco", "malta", "rhein-neckar")]
OSMNX = "import sys, osmnx; osmnx.graph_from_xml(sys.argv[1], retain_all=True)"


def convert(source, folder):
    summary = netsim("network", source, "--out", folder / "gmns", "--threads", 1)
    return {"links": summary["links"], **summary["command"]}


def keep_roads(source, target):
    # A child's peak memory is at least its parent's, so only a worker may import these.
    import osmium

    from netsim.network.osm.tags import road_class

    with osmium.BackReferenceWriter(target, source, remove_tags=False) as writer:
        for way in osmium.FileProcessor(source, osmium.osm.WAY):
            if road_class(way.tags, service_roads=False) is not None:
                writer.add(way)


def beside_osmnx(source, folder):
    roads = folder / "roads.osm"
    with ProcessPoolExecutor(1) as pool:
        pool.submit(keep_roads, source, roads).result()
    return convert(roads, folder), measure(PEER_PYTHON, "-c", OSMNX, roads)[1]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        base = convert(SMALLEST, folder)
        costs = {source.name.partition(".")[0]: convert(source, folder) for source in GROWING}
        ours, theirs = beside_osmnx(DATA / "maps/malta.osm.pbf", folder)

    def added(place, key):
        return 10_000 * (costs[place][key] - base[key]) / (costs[place]["links"] - base["links"])

    section = Section("maps", "Loading a map")
    section.text(
        """Each figure is for the whole of `netsim network MAP --out DIR` on one thread: starting
        Python, reading, and writing GMNS. OSMnx reads no PBF and keeps footpaths, so for the
        comparison both tools get Malta's roads alone, as XML. OSMnx only builds its graph, and
        writes nothing. Growth is the cost of 10,000 links above that of central Helsinki; it is
        linear if a larger map pays no more for them, give or take how winding its roads are."""
    )
    section.figure("Malta, wall time", costs["malta"]["wall_s"], "s", at_most=5)
    section.figure("Malta, peak memory", costs["malta"]["peak_mb"], "MB", at_most=500)
    for key, what, unit in (("cpu_s", "CPU time", "s"), ("peak_mb", "peak memory", "MB")):
        section.figure(
            f"Malta's roads as XML, OSMnx's {what} over ours",
            theirs[key] / ours[key],
            "×",
            beside=f"{theirs[key]:,.1f} {unit} against {ours[key]:,.1f} {unit}",
        )
        growth = added("rhein-neckar", key) / added("malta", key)
        section.figure(f"Added {what} a link, Rhein-Neckar over Malta", growth, "×", at_most=1.5)
    rows = [["helsinki", base["links"], base["cpu_s"], base["peak_mb"], "", ""]]
    for place, cost in costs.items():
        figures = cost["links"], cost["cpu_s"], cost["peak_mb"]
        rows.append([place, *figures, added(place, "cpu_s"), added(place, "peak_mb")])
    section.table(
        ["Map", "Links", "CPU s", "Peak MB", "s for 10,000 links", "MB for 10,000 links"],
        [[float(f"{c:.3g}") if isinstance(c, float) else c for c in row] for row in rows],
    )
    section.publish()


if __name__ == "__main__":
    main()
