"""The transport problem from many points to a few facilities, compiled.

Successive shortest paths on a graph of the M facilities and a sink. The edge j → k is the cheapest way to
hand some point from j to k, and the potentials are the prices, so good prices leave almost nothing to do.

A point's lead is by how much its best facility beats its second at the first prices. It cannot move until the
prices have spread by that much, so only points whose lead is within a growing margin take part.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled

# The rows of `links`. A piece is an amount of one point at one facility. Each facility's pieces that take
# part form a doubly linked list. SPLITS is, for each point, its number of pieces less one.
POINT, FACILITY, NEXT, PREVIOUS, SPLITS = range(5)
# A bound on the steps that only a cycle would reach: even from poor prices a piece moves a few times.
_STEPS_A_PIECE = 100
# The first margin as a share of the mean lead, and the factor to the next. Past the mean it is infinite.
_FIRST_MARGIN, _WIDENING = 0.1, 2.5


def transport(
    costs: Floats, amounts: Floats, lower: Floats, upper: Floats, prices: Floats
) -> tuple[Integers, Integers, Floats, Floats, bool]:
    """Send `amounts` (N,) at unit `costs` (N, M), so that loads lie between `lower` and `upper`.

    Gives the pieces as points, facilities and amounts; the optimal prices; and whether the limits
    could be met. Whole amounts and limits give whole pieces.
    """
    points, count = costs.shape
    room = 2 * points + 4 * count
    # Allocating here saves seconds of compiling.
    links, sizes, final = np.empty((5, room), np.int64), np.empty(room), np.array(prices, float)
    edges = np.empty((count + 1, count + 1)), np.empty((count + 1, count + 1), np.int64)
    nodes = np.zeros((6, count + 1)), np.zeros((2, count + 1), np.int64)
    kept, solved = solve(costs, amounts, lower, upper, final, links, sizes, np.empty(points), *edges, *nodes)
    return links[POINT, :kept], links[FACILITY, :kept], sizes[:kept], final, solved


@compiled
def solve(
    costs: Floats, amounts: Floats, lower: Floats, upper: Floats, prices: Floats, links: Integers,
    sizes: Floats, leads: Floats, lengths: Floats, carriers: Integers, values: Floats, marks: Integers,
) -> tuple[int, bool]:  # fmt: skip
    """`transport` in place. The pieces come first in `links` and `sizes`, and it gives their number."""
    points, count = costs.shape
    excess, potential, ceiling, sent = values[0], values[1], values[2], values[3]
    # `settled` is infinite for the nodes that Dijkstra's search has finished with.
    distance, settled, heads, parent = values[4], values[5], marks[0], marks[1]
    total, mean_lead, room = 0.0, 0.0, len(sizes)
    for i in range(points):
        best, first, second = 0, np.inf, np.inf
        for j in range(count):
            score = costs[i, j] + prices[j]
            best += (j - best) * (score < first)  # a branch here would often be mispredicted
            first, second = min(first, score), min(second, max(first, score))
        links[POINT, i], links[FACILITY, i], links[SPLITS, i] = i, best, 0
        sizes[i], leads[i] = amounts[i], second - first
        excess[best] += amounts[i]
        total += amounts[i]
        mean_lead += leads[i] / points
    tiny = 1e-11 * total
    excess[count], heads[count] = -total, -1  # the last list holds spare pieces
    for j in range(count):
        potential[j], heads[j], ceiling[j] = prices[j], -1, min(upper[j], 2 * total)
        free = min(max(excess[j], lower[j]), ceiling[j])
        sent[j] = ceiling[j] if potential[j] > 0 else lower[j] if potential[j] < 0 else free
        excess[j] -= sent[j]
        excess[count] += sent[j]
    for j in range(count + 1):
        for k in range(count + 1):
            lengths[j, k], carriers[j, k] = np.inf, room - 1
    links[POINT, room - 1] = points  # the last piece stands for none

    # These are nested, since numba would spend a fifth of the time counting references to their arguments.
    def detach(piece: int) -> None:
        after, before = links[NEXT, piece], links[PREVIOUS, piece]
        if after >= 0:
            links[PREVIOUS, after] = before
        if before >= 0:
            links[NEXT, before] = after
        else:
            heads[links[FACILITY, piece]] = after

    def attach(piece: int, j: int) -> None:
        links[FACILITY, piece], links[NEXT, piece], links[PREVIOUS, piece] = j, heads[j], -1
        if heads[j] >= 0:
            links[PREVIOUS, heads[j]] = piece
        heads[j] = piece

    def offer(i: int, piece: int, j: int) -> None:
        for k in range(count):
            if costs[i, k] - costs[i, j] < lengths[j, k]:
                lengths[j, k], carriers[j, k] = costs[i, k] - costs[i, j], piece

    def hand_over(j: int, k: int, amount: float, used: int) -> int:
        """Move `amount` along the edge j → k and mend the edges of both; give the number of pieces in use."""
        piece = carriers[j, k]
        i = links[POINT, piece]
        twin = heads[k] if links[SPLITS, i] else -1
        while twin >= 0 and links[POINT, twin] != i:
            twin = links[NEXT, twin]
        if sizes[piece] <= amount * (1 + 1e-9):
            amount = sizes[piece]
            detach(piece)
            attach(piece, count)
            links[SPLITS, i] -= 1
            for other in range(count):
                if other != j and carriers[j, other] == piece:
                    least, carrier, member = np.inf, room - 1, heads[j]
                    while member >= 0:
                        point = np.uint64(links[POINT, member])
                        length = costs[point, other] - costs[point, np.uint64(j)]
                        if length < least:
                            least, carrier = length, member
                        member = links[NEXT, member]
                    lengths[j, other], carriers[j, other] = least, carrier
        sizes[piece] -= amount
        if twin < 0:
            if heads[count] >= 0:
                twin = heads[count]
                detach(twin)
            else:
                twin, used = used, used + 1
            links[POINT, twin], sizes[twin] = i, 0.0
            links[SPLITS, i] += 1
            attach(twin, k)
            offer(i, twin, k)
        sizes[twin] += amount
        return used

    def admit(margin: float) -> None:
        """Let the points whose lead is within `margin` take part. A lead of NaN marks those that do."""
        for i in range(points):
            if leads[i] <= margin:
                leads[i] = np.nan
                attach(i, links[FACILITY, i])
                offer(i, i, links[FACILITY, i])

    def nearest_shortfall(source: int) -> int:
        """Dijkstra's search, up to the first node that lacks more than `tiny`; −1 if it reaches none."""
        for k in range(count + 1):
            distance[k], settled[k] = np.inf, 0.0
        distance[source], node = 0.0, source
        while node >= 0 and excess[node] >= -tiny:
            settled[node] = np.inf
            # A point never goes through a facility, since going straight costs the same. A sliver of it there
            # would limit every step to the sliver's size.
            between = node != source and node < count and parent[node] < count
            arriving = links[POINT, carriers[parent[node], node]] if between else -1
            nearest, least, so_far, own = -1, np.inf, distance[node], potential[node]
            for k in range(count + 1):
                length = so_far + max(lengths[node, k] + potential[k] - own, 0.0)
                shorter = (length < distance[k]) & (links[POINT, carriers[node, k]] != arriving)
                distance[k] = length if shorter else distance[k]
                parent[k] += (node - parent[k]) * shorter
                nearest += (k - nearest) * (distance[k] + settled[k] < least)
                least = min(least, distance[k] + settled[k])
            node = nearest
        return node

    used, margin, solved = points, 0.0, False
    for _ in range(_STEPS_A_PIECE * room):
        source = count
        for j in range(count):
            lengths[j, count] = 0.0 if sent[j] < ceiling[j] - tiny else np.inf
            lengths[count, j] = 0.0 if sent[j] > lower[j] + tiny else np.inf
            source += (j - source) * (excess[j] > excess[source])
        if excess[source] <= 2 * tiny * (count + 1):
            solved = True
            break
        node = nearest_shortfall(source)
        low, high = np.inf, -np.inf
        for k in range(count if node >= 0 else 0):
            moved = potential[k] - prices[k] + max(distance[node] - distance[k], 0.0)
            low, high = min(low, moved), max(high, moved)
        if margin < np.inf and (node < 0 or high - low > margin):
            margin = max(_WIDENING * margin, _FIRST_MARGIN * mean_lead)
            margin = margin if 0 < margin < mean_lead else np.inf
            admit(margin)
            continue
        if node < 0 or used + count > room:
            break
        for k in range(count + 1):
            potential[k] += max(distance[node] - distance[k], 0.0)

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
                used = hand_over(j, k, amount, used)
            k = j

    kept = 0
    for piece in range(used):
        if links[FACILITY, piece] < count:
            links[POINT, kept], links[FACILITY, kept] = links[POINT, piece], links[FACILITY, piece]
            sizes[kept] = sizes[piece]
            kept += 1
    for j in range(count):
        price = potential[j] - potential[count]
        held = sent[j] >= upper[j] - tiny if price > 0 else sent[j] <= lower[j] + tiny
        prices[j] = price if held else 0.0
    return kept, solved
