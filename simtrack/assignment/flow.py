"""The transport problem from many points to a few facilities, compiled.

Successive shortest paths on a graph of the M facilities and a sink. The edge j → k is the cheapest way to
hand some point from j to k, and the potentials are the prices, so good prices leave almost nothing to do.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled, inlined

# A piece is an amount of one point at one facility. Each facility's pieces form a doubly linked list.
POINT, FACILITY, NEXT, PREVIOUS = range(4)
# A bound on the steps that only a cycle would reach: even from poor prices a piece moves a few times.
_STEPS_A_PIECE = 100


@compiled
def transport(
    costs: Floats, amounts: Floats, lower: Floats, upper: Floats, prices: Floats
) -> tuple[Integers, Integers, Floats, Floats, bool]:
    """Send `amounts` (N,) at unit `costs` (N, M), so that loads lie between `lower` and `upper`.

    Gives the pieces as points, facilities and amounts; the optimal prices; and whether the limits
    could be met. Whole amounts and limits give whole pieces.
    """
    points, count = costs.shape
    total = amounts.sum()
    tiny = 1e-11 * total
    room = 2 * points + 4 * count
    links, sizes = np.empty((room, 4), np.int64), np.zeros(room)
    heads, splits = np.full(count + 1, -1), np.zeros(points, np.int64)  # the last list holds spare pieces
    excess, potential = np.zeros(count + 1), np.zeros(count + 1)
    for j in range(count):
        potential[j] = prices[j]
    for i in range(points):
        best, least = 0, np.inf
        for j in range(count):
            if costs[i, j] + potential[j] < least:
                best, least = j, costs[i, j] + potential[j]
        links[i, POINT], sizes[i] = i, amounts[i]
        _attach(links, heads, i, best)
        excess[best] += amounts[i]
    ceiling, sent = np.minimum(upper, 2 * total), np.empty(count)
    excess[count] = -total
    for j in range(count):
        free = min(max(excess[j], lower[j]), ceiling[j])
        sent[j] = ceiling[j] if potential[j] > 0 else lower[j] if potential[j] < 0 else free
        excess[j] -= sent[j]
        excess[count] += sent[j]

    lengths, carriers = np.empty((count, count)), np.empty((count, count), np.int64)
    known = np.zeros(count, np.bool_)
    distance, parent, done = np.empty(count + 1), np.empty(count + 1, np.int64), np.empty(count + 1, np.bool_)
    used, solved = points, False
    for _ in range(_STEPS_A_PIECE * room):
        source = 0
        for node in range(count + 1):
            distance[node], done[node] = np.inf, False
            if excess[node] > excess[source]:
                source = node
        if excess[source] <= 2 * tiny * (count + 1):
            solved = True
            break
        distance[source], node = 0.0, source
        while node >= 0 and excess[node] >= -tiny:
            done[node] = True
            if node < count and not known[node]:
                known[node] = True
                _first_edges(costs, links, heads, node, lengths, carriers)
            # A point never goes through a facility, since going straight costs the same. A sliver of it there
            # would limit every step to the sliver's size.
            between = node != source and node < count and parent[node] < count
            arriving = links[carriers[parent[node], node], POINT] if between else -1
            nearest, least = -1, np.inf
            for k in range(count + 1):
                if done[k]:
                    continue
                if node == count:
                    length = 0.0 if sent[k] > lower[k] + tiny else np.inf
                elif k == count:
                    length = 0.0 if sent[node] < ceiling[node] - tiny else np.inf
                else:
                    length = lengths[node, k]
                length = distance[node] + max(length + potential[k] - potential[node], 0.0)
                if length < distance[k] and (
                    arriving < 0 or k == count or links[carriers[node, k], POINT] != arriving
                ):
                    distance[k], parent[k] = length, node
                if distance[k] < least:
                    nearest, least = k, distance[k]
            node = nearest
        if node < 0 or used + count > room:
            break
        for k in range(count + 1):
            if done[k]:
                potential[k] += distance[node] - distance[k]

        amount, k = min(excess[source], -excess[node]), node
        while k != source:
            j = parent[k]
            if j == count:
                amount = min(amount, sent[k] - lower[k])
            else:
                amount = min(amount, ceiling[j] - sent[j] if k == count else sizes[carriers[j, k]])
            k = j
        excess[source] -= amount
        excess[node] += amount
        k = node
        while k != source:
            j = parent[k]
            if j == count:
                sent[k] -= amount
            elif k == count:
                sent[j] += amount
            else:
                used = _hand_over(
                    costs, links, heads, sizes, splits, lengths, carriers, known, j, k, amount, used
                )
            k = j

    kept = 0
    who, where, final = np.empty(used, np.int64), np.empty(used, np.int64), np.empty(count)
    for piece in range(used):
        if links[piece, FACILITY] < count:
            who[kept], where[kept], sizes[kept] = links[piece, POINT], links[piece, FACILITY], sizes[piece]
            kept += 1
    for j in range(count):
        price = potential[j] - potential[count]
        held = sent[j] >= upper[j] - tiny if price > 0 else sent[j] <= lower[j] + tiny
        final[j] = price if held else 0.0
    return who[:kept], where[:kept], sizes[:kept], final, solved


@compiled
def _hand_over(
    costs: Floats, links: Integers, heads: Integers, sizes: Floats, splits: Integers, lengths: Floats,
    carriers: Integers, known: Integers, j: int, k: int, amount: float, used: int,
) -> int:  # fmt: skip
    """Move `amount` along the edge j → k and mend the edges of both; give the number of pieces in use."""
    count, piece = len(known), carriers[j, k]
    i = links[piece, POINT]
    twin = heads[k] if splits[i] else -1
    while twin >= 0 and links[twin, POINT] != i:
        twin = links[twin, NEXT]
    if sizes[piece] <= amount * (1 + 1e-9):
        amount = sizes[piece]
        _detach(links, heads, piece)
        _attach(links, heads, piece, count)
        splits[i] -= 1
        for other in range(count):
            if other != j and carriers[j, other] == piece:
                least, carrier, member = np.inf, -1, heads[j]
                while member >= 0:
                    length = costs[links[member, POINT], other] - costs[links[member, POINT], j]
                    if length < least:
                        least, carrier = length, member
                    member = links[member, NEXT]
                lengths[j, other], carriers[j, other] = least, carrier
    sizes[piece] -= amount
    if twin < 0:
        if heads[count] >= 0:
            twin = heads[count]
            _detach(links, heads, twin)
        else:
            twin, used = used, used + 1
        links[twin, POINT], sizes[twin] = i, 0.0
        splits[i] += 1
        _attach(links, heads, twin, k)
        if known[k]:
            _offer(costs, i, twin, k, lengths, carriers)
    sizes[twin] += amount
    return used


@inlined
def _first_edges(
    costs: Floats, links: Integers, heads: Integers, j: int, lengths: Floats, carriers: Integers
) -> None:
    for k in range(len(lengths)):
        lengths[j, k], carriers[j, k] = np.inf, -1
    member = heads[j]
    while member >= 0:
        _offer(costs, links[member, POINT], member, j, lengths, carriers)
        member = links[member, NEXT]


@inlined
def _offer(costs: Floats, i: int, piece: int, j: int, lengths: Floats, carriers: Integers) -> None:
    for k in range(len(lengths)):
        if costs[i, k] - costs[i, j] < lengths[j, k]:
            lengths[j, k], carriers[j, k] = costs[i, k] - costs[i, j], piece


@inlined
def _attach(links: Integers, heads: Integers, piece: int, j: int) -> None:
    links[piece, FACILITY], links[piece, NEXT], links[piece, PREVIOUS] = j, heads[j], -1
    if heads[j] >= 0:
        links[heads[j], PREVIOUS] = piece
    heads[j] = piece


@inlined
def _detach(links: Integers, heads: Integers, piece: int) -> None:
    after, before = links[piece, NEXT], links[piece, PREVIOUS]
    if after >= 0:
        links[after, PREVIOUS] = before
    if before >= 0:
        links[before, NEXT] = after
    else:
        heads[links[piece, FACILITY]] = after
