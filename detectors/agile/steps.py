"""The kernels of `agile`."""

import math
from typing import Any

import numpy as np

from detectors.agile.emission_tree import COLUMNS, child, column_of, emit, short, significant, sprout
from detectors.agile.sessions import MOST_DEPTH, session_of
from detectors.core.kernel import kernel
from detectors.families.symbols.alphabet import FADE_EVERY, Array, Symbols, fade, remember
from detectors.families.symbols.count_history import BLOCK, close_block, suspect

DONE, SESSIONS_FULL, TREE_FULL, SUSPECT = range(4)

TREE = np.dtype(
    [
        # Parameters.
        ("depth", "i8"),
        ("maturity", "i8"),
        ("least_significance", "i8"),
        ("most_sessions", "i8"),
        ("gap", "f8"),
        # State.
        ("significance", "i8"),
        ("size", "i8"),
        ("buffered", "i8"),
    ]
)


@kernel
def _train(
    tree: Any,
    nodes: Array,
    depths: Array,
    candidates: Array,
    table: Array,
    recent: Array,
    symbol: np.uint32,
    index: int,
) -> float:
    """Count a symbol along its updating path. Return the log of its probability at the furthest mature node over that
    at the root, which is the memoryless process."""
    place = 0
    memoryless = furthest = chance = emit(nodes, table, place, symbol, 1 / COLUMNS)
    for back in range(tree["depth"]):
        if recent[back] == 0:
            break
        parent, place = place, child(nodes, depths, place, recent[back])
        if place < 0:
            if significant(candidates, parent, recent[back], index, tree["significance"]):
                sprout(nodes, depths, parent, recent[back], index)
                tree["size"] += 1
            break
        chance = emit(nodes, table, place, symbol, chance)
        if nodes[place]["visits"] > tree["maturity"]:
            furthest = chance
    return math.log(furthest / memoryless)


@kernel
def _complies(tree: Any, buffer: Array, log_ratio: float) -> bool:
    """The paper's definition 2.1, with its c = 2, once the buffer is full."""
    buffer[tree["buffered"] % len(buffer)] = log_ratio
    tree["buffered"] += 1
    total = 0.0
    for held in buffer:
        total += held
    return bool(tree["buffered"] < len(buffer) or total > math.log(2))


@kernel
def _age(tree: Any, names: Array, candidates: Array) -> None:
    fade(names)
    for candidate in candidates:
        candidate["count"] //= 2
    tree["significance"] = max(tree["significance"] // 2, tree["least_significance"])


@kernel
def run(
    trees: Array,
    histories: Array,
    counts: Array,
    nodes: Array,
    depths: Array,
    candidates: Array,
    names: Array,
    sessions: Array,
    buffer: Array,
    visitors: Array,
    times: Array,
    start: int,
    hashes: Array,
    starts: Array,
    text: bytes,
    whole: Array,
) -> tuple[int, int]:
    """Take symbols from `start` on. Return the place of the first one not taken, and why it stopped there."""
    tree, history, batch = trees[0], histories[0], Symbols(hashes, starts, text, whole)
    may_evict = 2 * len(sessions) > tree["most_sessions"]
    for at in range(start, len(hashes)):
        if tree["size"] == len(nodes):
            return at, TREE_FULL
        index, symbol = history["seen"], short(hashes[at])
        place = session_of(sessions, visitors[at], times[at], tree["gap"], index, may_evict)
        if place < 0:
            return at, SESSIONS_FULL
        remember(names, batch, at)
        recent, suspected = sessions[place]["recent"], False
        if recent[0] != 0:
            log_ratio = _train(tree, nodes, depths, candidates, counts[history["top"]], recent, symbol, index)
            if len(buffer) and nodes[0]["visits"] > tree["maturity"]:
                suspected = not _complies(tree, buffer, log_ratio)
        for back in range(MOST_DEPTH - 1, 0, -1):
            recent[back] = recent[back - 1]
        recent[0] = symbol
        history["seen"] += 1
        if history["seen"] % FADE_EVERY == 0:
            _age(tree, names, candidates)
        if history["seen"] % BLOCK == 0:
            close_block(history, counts, depths)
            if not len(buffer):
                suspected = suspect(history, counts, depths)
        if suspected:
            return at + 1, SUSPECT
    return len(hashes), DONE


@kernel
def plant(nodes: Array, depths: Array, names: Array, table: Array, row: Symbols, weights: Array, rows: int) -> None:
    """Add one of a prior's `rows`: a context of one symbol, the first of `row`, and the counts of those after it."""
    remember(names, row, 0)
    place = sprout(nodes, depths, 0, short(row.hashes[0]), 0)
    for at in range(1, len(row.hashes)):
        remember(names, row, at)
        for node, weight in ((place, weights[at - 1]), (0, weights[at - 1] / rows)):
            table[node, column_of(nodes[node], short(row.hashes[at]))] += round(weight)
            nodes[node]["visits"] += round(weight)
