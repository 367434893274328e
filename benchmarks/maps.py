"""Loading maps: cost beside OSMnx, and growth with size."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import DATA, PEER_PYTHON, ROOT, measure, netsim
from benchmarks.section import Section

SMALLEST = ROOT / "maps/helsinki.osm.pbf"
MAPS = {name: DATA / f"maps/{name}.osm.pbf" for name in ("san-francisco", "malta", "rhein-neckar")}
WHOLE, PART = "rhein-neckar, roads alone", "the same, western third"
OSMNX = "import sys, osmnx; osmnx.graph_from_xml(sys.argv[1], retain_all=True)"


def convert(source, folder, runs=3):
    command = "network", source, "--out", folder / "gmns", "--threads", 1
    summary = min((netsim(*command) for _ in range(runs)), key=lambda s: s["command"]["cpu_s"])
    return {"links": summary["links"], **summary["command"]}


def keep_roads(source, target, share):
    """Write the westernmost share of a map's roads."""
    # A child's peak memory is at least its parent's, so only a worker may import these.
    import osmium

    from netsim.network.osm.tags import road_class

    def roads():
        ways = osmium.FileProcessor(source).with_locations()
        ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
        return (way for way in ways if road_class(way.tags, service_roads=False) is not None)

    starts = sorted(way.nodes[0].x for way in roads())
    edge = starts[int(share * (len(starts) - 1))]
    with osmium.BackReferenceWriter(target, source, remove_tags=False) as writer:
        for way in roads():
            if way.nodes[0].x <= edge:
                writer.add(way)
    return target


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ProcessPoolExecutor(1) as pool:
            xml = pool.submit(keep_roads, MAPS["malta"], folder / "malta.osm", 1).result()
            cuts = {
                place: pool.submit(keep_roads, MAPS["rhein-neckar"], folder / file, share).result()
                for place, file, share in ((WHOLE, "whole.pbf", 1), (PART, "part.pbf", 1 / 3))
            }
        base = convert(SMALLEST, folder)
        costs = {place: convert(path, folder) for place, path in (MAPS | cuts).items()}
        ours, theirs = convert(xml, folder, 1), measure(PEER_PYTHON, "-c", OSMNX, xml)[1]

    def added(place, key):
        return 10_000 * (costs[place][key] - base[key]) / (costs[place]["links"] - base["links"])

    section = Section("maps", "Loading a map")
    section.text(
        """Each figure is for the whole of `netsim network MAP --out DIR` on one thread: starting
        Python, reading, and writing GMNS. It is the best of three runs, but beside OSMnx each tool
        runs once. OSMnx reads no PBF and keeps footpaths, so for the
        comparison both tools get Malta's roads alone, as XML. OSMnx only builds its graph, and
        writes nothing. Growth is the cost of 10,000 links above that of central Helsinki. Maps
        differ in points and tags a link, so Rhein-Neckar's roads are compared with a third of them,
        cut out in the same way: a ratio of 1 is linear, and 3 would be quadratic."""
    )
    section.figure("Malta, wall time", costs["malta"]["wall_s"], "s", at_most=5)
    section.figure("Malta, CPU time", costs["malta"]["cpu_s"], "s", at_most=5)
    section.figure("Malta, peak memory", costs["malta"]["peak_mb"], "MB", at_most=500)
    for key, what, unit in (("cpu_s", "CPU time", "s"), ("peak_mb", "peak memory", "MB")):
        section.figure(
            f"Malta's roads as XML, OSMnx's {what} over ours",
            theirs[key] / ours[key],
            "×",
            beside=f"{theirs[key]:,.1f} {unit} against {ours[key]:,.1f} {unit}",
        )
        growth = added(WHOLE, key) / added(PART, key)
        section.figure(
            f"Added {what} a link, Rhein-Neckar over its third", growth, "×", at_most=1.5
        )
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
