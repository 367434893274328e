"""Forbid sequences of links, so that every remaining chain of turns is a legal route.

A forbidden pair is just a turn that is left out. For a longer sequence the graph must remember
how a vehicle came: each beginning of it gets a copy of its last link. The copies are the states
of an Aho-Corasick automaton, so overlapping sequences need no special care.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Ints


class Restricted(NamedTuple):
    original: Ints
    """By link, the copies last: the row of the link that it stands for."""
    from_link: Ints
    to_link: Ints
    turn: Ints
    """By turn: the row of the unrestricted turn that it stands for."""


def restrict(
    from_link: Ints, to_link: Ints, usual: Bools, links: int, forbidden: Iterable[tuple[int, ...]]
) -> Restricted:
    """Apply restrictions to turns that are sorted by `from_link`.

    A link that only restricted vehicles enter by a `usual` turn needs no copy for them.
    """
    banned = set(forbidden)
    first = np.searchsorted(from_link, np.arange(links + 1))
    beginnings = {sequence[:length] for sequence in banned for length in range(2, len(sequence))}
    longest = max(map(len, banned), default=0)
    states: list[tuple[int, ...]] = sorted({sequence[:1] for sequence in banned})
    row = {state: state[0] for state in states}
    untouched = np.flatnonzero(~np.isin(from_link, list(row.values())))
    copied: list[int] = []
    moves = []
    for state in states:  # It grows as copies are reached.
        for turn in range(first[state[-1]], first[state[-1] + 1]):
            path = (*state, int(to_link[turn]))[-longest:]
            endings = [path[start:] for start in range(len(path) - 1)]
            if not banned.isdisjoint(endings):
                continue
            after = next((ending for ending in endings if ending in beginnings), None)
            if after is not None and after not in row:
                row[after] = links + len(copied)
                copied.append(after[-1])
                states.append(after)
            moves.append((row[state], path[-1] if after is None else row[after], turn))
    kept = np.array([from_link[untouched], to_link[untouched], untouched])
    every = np.hstack([kept, np.array(moves, np.int64).reshape(-1, 3).T])
    original = np.concatenate([np.arange(links), np.array(copied, np.int64)])
    return _without_spare_copies(Restricted(original, *every), usual, links)


def _without_spare_copies(graph: Restricted, usual: Bools, links: int) -> Restricted:
    """Let a link's only copy take its place if nothing else leads into it."""
    original, from_link, to_link, turn = graph
    exists = np.ones(len(original), bool)
    alive, row = np.ones(len(turn), bool), np.arange(len(original))
    while True:
        entries = np.bincount(to_link[alive & usual[turn]], minlength=len(original))
        copies = links + np.flatnonzero(exists[links:])
        spare = copies[(entries[original[copies]] == 0) & exists[original[copies]]]
        replaced, seen = np.unique(original[spare], return_index=True)
        if not len(replaced):
            break
        exists[replaced] = exists[spare[seen]] = False
        row[spare[seen]] = replaced
        alive &= ~np.isin(from_link, replaced)
    stays = exists | (np.arange(len(original)) < links)
    row = (np.cumsum(stays) - 1)[row]
    return Restricted(original[stays], row[from_link[alive]], row[to_link[alive]], turn[alive])
