"""Judge a network's turns by an OSM file's own relations, without any of the reader's code.

A restriction becomes the run of positions that it names. Every short walk over the roads must
then be drivable by the network's turns exactly if it breaks none. Restrictions are expected in
their proper form, with ways that end at the via members.
"""

from collections import defaultdict
from itertools import pairwise, product

import osmium


def audit(path, network, depth=5):
    """Counts of walks of up to `depth` links: `wrongly_open` and `wrongly_closed` must be zero."""
    links = network.links
    points = list(
        zip(
            *((c * 1e7).round().astype(int).tolist() for c in (links.shape_lon, links.shape_lat)),
            strict=True,
        )
    )
    shape = [tuple(points[a:b]) for a, b in pairwise(links.shape_first)]
    steps = {step for line in shape for step in pairwise(line)}
    rules, barriers = _rules(path, steps)
    via_steps = {
        step for found in rules.values() for _, run in found for step in pairwise(run[1:-1])
    }
    leaving, onward = defaultdict(list), defaultdict(list)
    for link in set(links.original.tolist()):
        leaving[shape[link][0]].append(link)
    for a, b in zip(network.turns.from_link.tolist(), network.turns.to_link.tolist(), strict=True):
        onward[a, links.original[b]].append(b)

    counts = dict.fromkeys(
        ("legal", "illegal", "illegal_via_way", "wrongly_open", "wrongly_closed"), 0
    )

    def extend(walk, state, length, unbound):
        for link in leaving[walk[-1]]:
            longer, after = walk + shape[link][1:], onward[state, link]
            back = shape[link][1] == walk[-2]
            if broken := _broken(longer, rules):
                counts["illegal"] += 1
                counts["illegal_via_way"] += broken > 3
                counts["wrongly_open"] += bool(after)
                continue
            if walk[-1] in barriers:
                continue
            if unbound and not back:
                counts["legal"] += 1
                counts["wrongly_closed"] += not after
            if after and length < depth:
                extend(longer, after[0], length + 1, unbound and not back)

    for start in [link for found in leaving.values() for link in found]:
        # A walk that starts on a via way may be bound by the only road that leads there.
        extend(shape[start], start, 2, shape[start][:2] not in via_steps)
    return counts


def _broken(walk, rules):
    """The length of a restriction's run that the walk breaks, or zero."""
    for at in range(len(walk) - 2):
        for only, run in rules.get(walk[at : at + 2], ()):
            driven = walk[at : at + len(run)]
            if driven != run[: len(driven)] if only else driven == run:
                return len(run)
    return 0


def _rules(path, steps):
    places, ways, rules, barriers = {}, {}, defaultdict(list), set()
    for item in osmium.FileProcessor(path):
        if item.is_node():
            places[item.id] = item.location.x, item.location.y
            if "barrier" in item.tags:
                barriers.add(places[item.id])
        elif item.is_way():
            ways[item.id] = [places.get(node.ref) for node in item.nodes]
        elif rule := _rule(dict(item.tags)):
            role = defaultdict(list)
            for member in item.members:
                line = [places.get(member.ref)] if member.type == "n" else ways.get(member.ref)
                role[member.role].append(line or [None])
            for run in _runs(role) if role["from"] and role["via"] else ():
                only = rule.startswith("only")
                if not only or run[-1] is None or all(step in steps for step in pairwise(run)):
                    rules[run[:2]].append((only, run))
    return rules, barriers


def _rule(tags):
    if tags.get("type") != "restriction" or "motor" in tags.get("except", "").replace(
        "motorcycle", ""
    ):
        return None
    timed, _, hours = tags.get("restriction:conditional", "").partition("@")
    rule = tags.get("restriction") or (timed if ":" in hours else "")
    return None if "on_red" in rule else rule


def _runs(role):
    for source, target in product(role["from"], role["to"]):
        for lines in product(*([line, line[::-1]] for line in (source, *role["via"], target))):
            first, *via, last = lines
            absent = last == [None]
            if len(first) > 1 and all(
                a[-1] == b[0] for a, b in pairwise(lines[: len(lines) - absent])
            ):
                yield (
                    *first[-2:],
                    *(p for line in via for p in line[1:]),
                    None if absent else last[1],
                )
