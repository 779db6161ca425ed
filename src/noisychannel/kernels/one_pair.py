"""The two trellises for one short pair, as plain loops.

The vector kernels would take far longer to set up. These numbers are not kept from underflow.
"""

from noisychannel.kernels.compiler import Floats, Ints, helper, lean_kernel, unsigned
from noisychannel.kernels.groups import Tables

LONGEST_ALONE = 32  # Of either string. The W-trellis grows with the cube.


@helper
def w_sum(
    substitution: Floats,
    deletion: Floats,
    insertion: Floats,
    rows: Ints,
    noisy: Ints,
    h: Floats,
    plane: Floats,
) -> float:
    """Theorem III on one ``plane``, ``[noisy position, insertion count]``, and then Theorem IV.

    Args:
        substitution: ``[row, symbol]``.
        deletion: ``[row]``.
        insertion: ``[symbol]``.
        rows: ``[clean position]``.
    """
    for m in range(len(noisy) + 1):
        for i in range(m + 1):
            plane[m, i] = 0.0
    plane[0, 0] = 1.0
    for n in range(len(rows) + 1):
        if n:
            row = unsigned(rows[n - 1])
            for m in range(len(noisy), 0, -1):
                substituted = substitution[row, noisy[m - 1]]
                plane[m, m] *= deletion[row]
                for i in range(m):
                    plane[m, i] = plane[m, i] * deletion[row] + plane[m - 1, i] * substituted
            plane[0, 0] *= deletion[row]
        for m in range(len(noisy)):
            inserted = insertion[noisy[m]]
            for i in range(m + 1):
                plane[m + 1, i + 1] += plane[m, i] * inserted
    total = 0.0
    for i in range(len(noisy) + 1):
        total += h[i] * plane[len(noisy), i]
    return total


@lean_kernel
def w_prob(tables: Tables, rows: Ints, noisy: Ints, h: Floats, plane: Floats) -> float:
    return w_sum(tables.substitution, tables.deletion, tables.insertion[0], rows, noisy, h, plane)


@lean_kernel
def forward_prob(tables: Tables, rows: Ints, clean: Ints, noisy: Ints, alpha: Floats) -> float:
    """Jelinek and Mercer's equation 13, without the score of stopping.

    Args:
        rows: ``[clean position]``, and if insertions go by row, then the row of the end.
        clean: the symbols that a swap would emit, numbered as ``noisy`` is.
        alpha: working space, ``[clean position, noisy position]``.
    """
    for n in range(len(clean) + 1):
        gap = rows[n] if len(tables.insertion) > 1 else 0
        for m in range(len(noisy) + 1):
            total = 1.0 if n == m == 0 else 0.0
            if n:
                total += alpha[n - 1, m] * tables.deletion[rows[n - 1]]
            if m:
                total += alpha[n, m - 1] * tables.insertion[gap, noisy[m - 1]]
            if n and m:
                total += alpha[n - 1, m - 1] * tables.substitution[rows[n - 1], noisy[m - 1]]
            may_swap = len(tables.swap) > 0 and n >= 2 and m >= 2
            if may_swap and clean[n - 1] == noisy[m - 2] and clean[n - 2] == noisy[m - 1]:
                total += alpha[n - 2, m - 2] * tables.swap[rows[n - 2]]
            alpha[n, m] = total
    return float(alpha[len(clean), len(noisy)])
