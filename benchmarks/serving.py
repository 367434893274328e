"""Experiments on a running service, at full size in the benchmark and small in the tests."""

import asyncio
import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress

import httpx
import numpy as np
import pandas as pd

TOKEN = "a-token-for-experiments"
WRITER = {"Authorization": f"Bearer {TOKEN}"}


class Served:
    """`netsim serve` in a process of its own, on a free port of loopback."""

    def __init__(self, *arguments, **options):
        command = [sys.executable, "-m", "netsim", "serve", *map(str, arguments)]
        with tempfile.TemporaryFile("w+") as log:
            self.process = subprocess.Popen(
                [*command, "--port", "0", "--json"],
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"NETSIM_TOKEN": TOKEN},
                **options,
            )
            if not (line := self.process.stdout.readline()):
                self.process.wait()
                log.seek(0)
                raise RuntimeError(f"The service did not start:\n{log.read()[-3000:]}")
        self.summary = json.loads(line)
        self.url = self.summary["url"]
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def post(self, feed, rows):
        return self.http.post(f"/v1/{feed}", content=rows.to_csv(index=False), headers=WRITER)

    def metrics(self):
        lines = self.http.get("/metrics").text.splitlines()
        return {k: float(v) for k, _, v in (x.rpartition(" ") for x in lines if x[0] != "#")}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.terminate()
        try:
            self.process.communicate(timeout=60)
        finally:
            self.process.kill()


def kill_while_feeding(model, state, link_ids, at, kills, seed=0):
    """Post counts, kill the service at random moments, and send again what was not acknowledged.

    After each kill, what was acknowledged is looked for in a copy of the files as they were left.
    """
    rng, end = random.Random(seed), pd.Timestamp(at)
    found = dict.fromkeys(("acknowledged", "lost", "twice", "partial", "interrupted"), 0)
    done = 0

    def batch(number):
        # One vehicle more in each batch, so that a stored row shows which batch it came from.
        start = (end - pd.Timedelta(minutes=5 * (number + 1))).isoformat()
        return pd.DataFrame({"link_id": link_ids, "time": start, "count": number})

    for _ in range(kills):
        with Served(model, "--state", state, "--at", at, "--keep-days", 3650) as served:
            # The last acknowledged batch comes again, as from a sender that missed the answer.
            receipt = served.post("counts", batch(max(done - 1, 0))).raise_for_status().json()
            found["twice"] += receipt["stored"] if done else 0
            done = max(done, 1)
            threading.Timer(rng.uniform(0.05, 0.6), served.process.kill).start()
            try:
                while True:
                    served.post("counts", batch(done)).raise_for_status()
                    done += 1
            except httpx.TransportError as error:
                found["interrupted"] += not isinstance(error, httpx.ConnectError)
            served.process.wait()
        stored = _rows_by_count(state)
        sizes = np.array([stored.get(number, 0) for number in range(done)])
        found["lost"] += int(np.maximum(len(link_ids) - sizes, 0).sum())
        found["twice"] += int(np.maximum(sizes - len(link_ids), 0).sum())
        found["partial"] += stored.get(done, 0) not in (0, len(link_ids))
    return found | {"acknowledged": done * len(link_ids)}


def _rows_by_count(state):
    """From a copy, so that it is the service itself which recovers the original."""
    with tempfile.TemporaryDirectory() as copy:
        for file in state.glob("feeds.sqlite*"):
            shutil.copy(file, copy)
        with closing(sqlite3.connect(f"{copy}/feeds.sqlite")) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            return dict(database.execute("SELECT count, count(*) FROM counts GROUP BY count"))


def route_paths(network, count, seed=0):
    """Requests for routes between random junctions, with OSRM's default options."""
    nodes = network.nodes
    pairs = np.random.default_rng(seed).choice(np.unique(network.links.tail), (count, 2))
    return [
        "/route/v1/driving/" + ";".join(f"{nodes.lon[n]:.6f},{nodes.lat[n]:.6f}" for n in pair)
        for pair in pairs
    ]


def load(url, paths, clients, most_s):
    """Clients that each wait for one answer before asking for the next, until paths or time end.

    They speak HTTP by hand, since a client library costs more than the service does.
    """
    address, left, answers = httpx.URL(url), iter(paths), []

    async def client(until_s):
        reader, writer = await asyncio.open_connection(address.host, address.port)
        for path in left:
            if (began_s := time.perf_counter()) > until_s:
                break
            writer.write(f"GET {path} HTTP/1.1\r\nHost: {address.host}\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(head.split(b"content-length:")[1].split()[0]))
            answers.append((time.perf_counter() - began_s, body.split(b'"', 4)[3].decode()))
        writer.close()
        with suppress(ConnectionError):
            await writer.wait_closed()

    async def all_clients():
        until_s = time.perf_counter() + most_s
        await asyncio.wait_for(
            asyncio.gather(*(client(until_s) for _ in range(clients))), most_s + 60
        )

    began_s = time.perf_counter()
    asyncio.run(all_clients())
    return pd.DataFrame(answers, columns=["seconds", "code"]), time.perf_counter() - began_s


def difference(served, saved):
    """The largest gap between two forecast tables, relative where a value is above one."""
    assert list(served.columns) == list(saved.columns)
    for name in ("link_id", "issued", "time"):
        assert (served[name].array == saved[name].array).all()
    a, b = (
        np.nan_to_num(t.select_dtypes("number").to_numpy(float), nan=-1) for t in (served, saved)
    )
    return float((np.abs(a - b) / np.maximum(np.abs(b), 1)).max())


def repeated_days(records, days):
    """Whole days of records, laid end to end for as many days as are wanted."""
    first = records["time"].min().normalize()
    span = (records["time"].max().normalize() - first).days + 1
    copies = [
        records.assign(time=records["time"] + pd.Timedelta(days=shift))
        for shift in range(0, days, span)
    ]
    week = pd.concat(copies, ignore_index=True)
    return week[week["time"] < first + pd.Timedelta(days=days)]
