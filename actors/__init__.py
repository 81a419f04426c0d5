"""Ray: the three kinds of actor, the host that places them, a pool of tasks for sweeps, and starting Ray safely."""

import gc
import sys

if sys.argv[:1] and sys.argv[0].endswith("default_worker.py"):  # one of Ray's workers, which imports this first
    gc.set_threshold(100_000, 50, 50)  # as the command line does: importing makes many objects and no garbage
