"""Ray: the three kinds of actor, the host that places them, a pool of tasks for sweeps, and starting Ray safely."""
