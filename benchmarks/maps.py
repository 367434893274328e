"""Loading maps: cost beside OSMnx, growth with size, the GMNS round trip and turn restrictions."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import osmium

from benchmarks.harness import DATA, PEER_PYTHON, ROOT, emit, measure, netsim
from netsim.network.osm.tags import road_class
from netsim.network.read import read_network
from tests.network.legality import audit
from tests.network.maps import check_valid, differences

GROWING = ("san-francisco.osm.pbf", "malta.osm.pbf", "rhein-neckar.osm.pbf")
OSMNX = "import sys, osmnx; osmnx.graph_from_xml(sys.argv[1], retain_all=True)"


def convert(source, out):
    summary = netsim("network", source, "--out", out, "--threads", 1)
    return {"links": summary["links"], **summary["command"]}


def keep_roads(source, target):
    with osmium.BackReferenceWriter(target, source, remove_tags=False) as writer:
        for way in osmium.FileProcessor(source, osmium.osm.WAY):
            if road_class(way.tags, service_roads=False) is not None:
                writer.add(way)


def beside_osmnx(folder):
    """OSMnx reads no PBF and keeps every way, so both tools get XML of Malta's roads alone."""
    roads = folder / "roads.osm"
    with ProcessPoolExecutor(1) as pool:
        pool.submit(keep_roads, DATA / "maps/malta.osm.pbf", roads).result()
    ours, theirs = convert(roads, folder / "roads"), measure(PEER_PYTHON, "-c", OSMNX, roads)[1]
    return {"netsim": ours, "osmnx": theirs, "cpu_ratio": theirs["cpu_s"] / ours["cpu_s"]}


def main():
    sources = [path for kind in ("maps", "tntp") for path in sorted((DATA / kind).iterdir())]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child's peak memory is at least its parent's, so this process stays small until later.
        smallest = convert(ROOT / "maps/helsinki.osm.pbf", folder / "helsinki")
        maps = {source.name: convert(source, folder / source.name) for source in sources}
        malta = beside_osmnx(folder)
        for source in sources:
            check_valid(network := read_network(source))
            again = read_network(folder / source.name)
            maps[source.name]["round_trip_differs_in"] = differences(network, again, 1e-15)

    def added(cost, key):
        return 10_000 * (cost[key] - smallest[key]) / (cost["links"] - smallest["links"])

    downtown = DATA / "maps/sf-downtown.osm.pbf"
    emit(
        {
            "maps": maps,
            "helsinki": smallest,
            "added_by_10000_links": {
                name: {key: added(maps[name], key) for key in ("cpu_s", "peak_mb")}
                for name in GROWING
            },
            "malta_roads_as_xml": malta,
            "downtown_walks": audit(downtown, read_network(downtown), depth=7),
        }
    )


if __name__ == "__main__":
    main()
