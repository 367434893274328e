"""A small town with named streets, and services for it."""

import threading
from contextlib import contextmanager

import pandas as pd

from benchmarks.serving import TOKEN
from netsim.server.listen import http_server, listen
from netsim.server.settings import Access
from tests.network.builders import PLANE, from_edges

MARKUP = "<script>window.ran=1</script><img src=x>"
EASTWARD = ("Quay", "Mill Road", "High Street", MARKUP, "Łąkowa")
NORTHWARD = ("West Gate", "Abbey Lane", "Market Way", "Tanner Row", "East Gate")
NOW = "2026-05-12T08:00:00+03:00"
ZONE = "Europe/Helsinki"


def town():
    """Five by five junctions, 300 m apart, numbered from the south-west; and an island.

    The island is too far off for a point on it to be moved to the town.
    """
    positions = {i: (300 * (i % 5), 300 * (i // 5)) for i in range(25)}
    streets = {(i, i + 1): EASTWARD[i // 5] for i in range(25) if (i + 1) % 5}
    streets |= {(i, i + 5): NORTHWARD[i % 5] for i in range(20)}
    positions |= {25: (2500, 0), 26: (2500, 300)}
    streets[25, 26] = "Island Road"
    names = [name for name in streets.values() for _ in range(2)]
    return from_edges(positions, list(streets), two_way=True, name=names)


def at(x, y):
    return [round(float(degrees), 6) for degrees in PLANE.degrees(x, y)]


def path(*points):
    return ";".join("{},{}".format(*at(*point)) for point in points)


def minutes(ahead):
    return (pd.Timestamp(NOW) + pd.Timedelta(minutes=ahead)).isoformat()


@contextmanager
def on_loopback(service):
    """The service's URL, while a thread of this process answers there."""
    listener, url = listen("127.0.0.1", 0)
    server = http_server(service, Access(TOKEN))
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield url
    finally:
        server.should_exit = True
        thread.join()
        listener.close()
