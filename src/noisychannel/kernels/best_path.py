"""The likeliest sequence of edits for each pair, on either trellis."""

import math

import numpy as np

from noisychannel.kernels.actions import CLEAN_STEPS, DELETE, INSERT, NOISY_STEPS, SUBSTITUTE, SWAP
from noisychannel.kernels.compiler import Floats, Ints, helper, kernel, whole
from noisychannel.kernels.groups import Index, Tables


@helper
def _better(best: float, move: int, score: float, other: int) -> tuple[float, int]:
    # The margin makes ties fall the same way whatever the rounding.
    return (score, other) if score > best + 1e-9 else (best, move)


@helper
def _swaps(clean: Ints, noisy: Ints, n: int, m: int) -> bool:
    return bool(min(n, m) >= 2 and clean[n - 2] == noisy[m - 1] and clean[n - 1] == noisy[m - 2])


@kernel
def _best_path(
    logs: Tables, rows: Ints, clean: Ints, noisy: Ints, end: int, limit: int, path: Ints
) -> tuple[int, float]:
    """Write one pair's moves into ``path``, last first. Returns their number and their score.

    With a ``limit`` of 0 or more, a state includes its count of insertions, as in the W-trellis.
    """
    length, noisy_length = len(clean), len(noisy)
    counted = int(limit >= 0)
    behind = limit + length - noisy_length if counted else length
    ahead = limit if counted else noisy_length
    width, depth = min(noisy_length, behind + ahead) + 1, max(limit, 0) + 1
    moves = np.empty((length + 1, width, depth), np.int8)
    scores: Floats = np.full((3, noisy_length + 1, depth), -math.inf)
    for n in range(length + 1):
        here, above, two_above = scores[n % 3], scores[(n + 2) % 3], scores[(n + 1) % 3]
        first = max(0, n - behind)
        here[max(first - 1, 0)] = -math.inf
        row = 0 if len(logs.insertion) == 1 else rows[n] if n < length else end
        for m in range(first, min(noisy_length, n + ahead) + 1):
            for i in range(depth):
                best, move = 0.0 if n == m == i == 0 else -math.inf, SUBSTITUTE
                if n and m:
                    best = above[m - 1, i] + logs.substitution[rows[n - 1], noisy[m - 1]]
                if n:
                    best, move = _better(
                        best, move, above[m, i] + logs.deletion[rows[n - 1]], DELETE
                    )
                if m and i >= counted:
                    score = here[m - 1, i - counted] + logs.insertion[row, noisy[m - 1]]
                    best, move = _better(best, move, score, INSERT)
                if len(logs.swap) and _swaps(clean, noisy, n, m):
                    score = two_above[m - 2, i] + logs.swap[rows[n - 2]]
                    best, move = _better(best, move, score, SWAP)
                here[m, i], moves[n, m - first, i] = best, move

    best, i = -math.inf, 0
    for count in range(depth):
        best, i = _better(best, i, scores[length % 3, -1, count] + logs.end[end, count], count)
    n, m, steps = length, noisy_length, 0
    while (n or m) and best > -math.inf:
        move = moves[n, m - max(0, n - behind), i]
        path[steps], steps = move, steps + 1
        n -= CLEAN_STEPS[move]
        m -= NOISY_STEPS[move]
        i -= counted * (move == INSERT)
    return steps, best


def best_path(logs: Tables, index: Index, pair: int, limit: int) -> list[int]:
    """A possible pair's moves, from tables of logarithms. ``limit`` -1 is the forward trellis."""
    clean = slice(*index.clean_offsets[pair : pair + 2])
    noisy = index.noisy[slice(*index.noisy_offsets[pair : pair + 2])]
    path = np.empty(clean.stop - clean.start + len(noisy), np.int8)
    end = int(index.ends[pair])
    steps, _ = _best_path(logs, index.rows[clean], index.clean[clean], noisy, end, limit, path)
    moves: list[int] = path[:steps][::-1].tolist()
    return moves


@kernel
def best_scores(logs: Tables, index: Index) -> Floats:
    """The score of each pair's best path through the forward trellis."""
    scores = np.empty(len(index.ends))
    for pair in range(len(scores)):
        clean = slice(index.clean_offsets[pair], index.clean_offsets[pair + 1])
        noisy = index.noisy[index.noisy_offsets[pair] : index.noisy_offsets[pair + 1]]
        path, end = (
            np.empty(clean.stop - clean.start + len(noisy), np.int8),
            whole(index.ends[pair]),
        )
        scores[pair] = _best_path(
            logs, index.rows[clean], index.clean[clean], noisy, end, whole(-1), path
        )[1]
    return scores
