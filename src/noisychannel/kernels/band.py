"""The band about the diagonal to which long pairs keep on the forward trellis.

A path that leaves the band must first reach one of its edges. So the probability outside is at
most the sum of alpha along the edges, times the largest backward value. The kernel raises each
pair's floor to a margin above that sum, and the caller widens the band of a pair that fails it.
"""

from typing import NamedTuple

from noisychannel.kernels.compiler import Floats, Ints, helper
from noisychannel.kernels.groups import Group, Job
from noisychannel.kernels.numbers import get_log, lane_count


class Leeway(NamedTuple):
    """What the caller asks of each pair's band."""

    widths: Ints  # [pair], diagonals on either side of those between the start and the end
    margins: Floats  # [pair], in nats, by which the result must pass the sum along the edges


class Band(NamedTuple):
    """The cells (n, m) with ``-behind <= m - n <= ahead`` and ``0 <= m <= noisy_length``."""

    noisy_length: int
    behind: int
    ahead: int


@helper
def shared_band(group: Group, lanes: int, longest_noisy: int, widths: Ints) -> Band:
    """The narrowest band that holds that of every lane."""
    behind = 0
    ahead = 0
    for lane in range(lanes):
        width = widths[group.pair[lane]]
        last_diagonal = group.noisy_length[lane] - group.clean_length[lane]
        behind = max(behind, width + max(-last_diagonal, 0))
        ahead = max(ahead, width + max(last_diagonal, 0))
    return Band(longest_noisy, behind, ahead)


@helper
def band_span(band: Band, n: int) -> tuple[int, int]:
    """The first and last noisy position at clean position ``n``."""
    return max(0, n - band.behind), min(band.noisy_length, n + band.ahead)


@helper
def raise_floors(escaped: Floats, group: Group, first: int, leeway: Leeway, job: Job) -> None:
    """Raise the floors of the group at ``job.order[first]``, given the sum along the edges."""
    for lane in range(min(lane_count(escaped), len(job.order) - first)):
        pair = group.pair[lane]
        is_banded = leeway.widths[pair] <= max(group.clean_length[lane], group.noisy_length[lane])
        if is_banded:
            floor = get_log(escaped, 0, lane) + leeway.margins[pair]
            job.floors[pair] = max(job.floors[pair], floor)
