"""Who starts a run's processes: a launcher such as ``torchrun``, or the run itself.

Lightning goes by environment variables, but schedulers set those for any job. Here they count only
if the settings ask for several processes.
"""

import os
import sys
from collections.abc import Mapping
from typing import Any

# They would tell a worker that it is part of another job.
_LAUNCHERS_PREFIXES = ("SLURM_", "TORCHELASTIC_", "JSM_")
_LAUNCHERS_VARIABLES = ("RANK", "NODE_RANK", "GROUP_RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE")


def started_by_launcher(options: Mapping[str, Any]) -> bool:
    """Whether this process is one of several that someone else has started for the run."""
    if options.get("num_nodes", 1) != 1:
        return True
    if options.get("devices") == 1:
        return False
    has_peers = os.environ.get("WORLD_SIZE") != "1"
    by_torchrun = "LOCAL_RANK" in os.environ and "MASTER_PORT" in os.environ and has_peers
    # A batch script has SLURM_PROCID and SLURM_NTASKS too, but only ``srun`` makes a step.
    by_srun = os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1"
    return by_torchrun or by_srun


def become_worker(rank: int, port: int) -> None:
    """Set the variables by which this process finds the others, all on this machine."""
    for name in list(os.environ):
        if name in _LAUNCHERS_VARIABLES or name.startswith(_LAUNCHERS_PREFIXES):
            del os.environ[name]
    os.environ.update(LOCAL_RANK=str(rank), MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port))
    if sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
