"""Run by the peers' Python: match fixes with fastmm, and print its time and its accuracy.

It reads the arrays that `benchmarks.matching` saved, in metres.
"""

import json
import sys
import tempfile
import time

import fastmm
import numpy as np

LONGEST_STEP_M, CANDIDATES, RADIUS_M, ERROR_M, REVERSE_M = 1200.0, 8, 40.0, 12.0, 30.0


def main(path):
    case, network = dict(np.load(path)), fastmm.Network()
    shapes = np.split(case["shape"], case["shape_first"][1:-1])
    for link, (tail, head) in enumerate(case["ends"].tolist()):
        network.add_edge(link, source=tail, target=head, geom=list(map(tuple, shapes[link])))
    network.finalize()
    cuts = np.flatnonzero(np.diff(case["vehicle"])) + 1
    traces = [
        fastmm.Trajectory.from_xyt_tuples(list(map(tuple, fixes.tolist())))
        for fixes in np.split(case["fixes"], cuts)
    ]
    with tempfile.TemporaryDirectory() as cache:
        began = time.process_time()
        matcher = fastmm.FastMapMatch(
            network, fastmm.TransitionMode.SHORTEST, LONGEST_STEP_M, cache_dir=cache
        )
        prepared = time.process_time()
        results = [matcher.match(t, CANDIDATES, RADIUS_M, ERROR_M, REVERSE_M) for t in traces]
        ended = time.process_time()

    link = np.full(len(case["vehicle"]), -1)
    for first, result in zip([0, *cuts], results, strict=True):
        for step in (s for part in result.subtrajectories for s in part.segments):
            if edges := step.edges:
                link[first + step.p0.trajectory_index] = edges[0].edge_id
                link[first + step.p1.trajectory_index] = edges[-1].edge_id
    right = float(np.mean(link == case["true_link"]))
    print(json.dumps({"prepare_s": prepared - began, "match_s": ended - prepared, "right": right}))


if __name__ == "__main__":
    main(sys.argv[1])
