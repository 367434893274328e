"""A four-ary min-heap in two parallel arrays, for kernels.

There is no decrease-key: a search pushes a vertex again and skips the stale entry when it
surfaces. On road graphs that is rare, and cheaper than tracking positions.
"""

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import inline


@inline
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item to a heap of `size` entries, and return the new size."""
    at = size
    while at > 0:
        parent = (at - 1) >> 2
        if keys[parent] <= key:
            break
        keys[at], items[at] = keys[parent], items[parent]
        at = parent
    keys[at], items[at] = key, item
    return size + 1


@inline
def pop(keys: Floats, items: Ints, size: int) -> int:
    """Drop the least entry, which stands at position 0, and return the new size."""
    size -= 1
    key, item = keys[size], items[size]
    at = 0
    while 4 * at + 1 < size:
        least = 4 * at + 1
        least_key = keys[least]
        for child in range(least + 1, min(least + 4, size)):
            if keys[child] < least_key:
                least, least_key = child, keys[child]
        if key <= least_key:
            break
        keys[at], items[at] = least_key, items[least]
        at = least
    keys[at], items[at] = key, item
    return size
