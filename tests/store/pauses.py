"""A driver that sleeps while another takes over, on any storage."""

import signal

from tests.processes import SHORT_LEASE, driver, ending, wait_for


def wake_after_a_successor(study, has_shards):
    """The sleeper's exit status and words. The two cut the study into different shards."""
    study.order("hold")
    line = [*study.arguments, "backend=serial"]
    with driver("run", *line, "shard_size=7", prelude=SHORT_LEASE) as sleeper:
        wait_for(has_shards)
        sleeper.send_signal(signal.SIGSTOP)
        study.release()
        with driver("run", *line, "shard_size=10", prelude=SHORT_LEASE) as successor:
            status, errors = ending(successor)
        assert status == 0, errors
        sleeper.send_signal(signal.SIGCONT)
        return ending(sleeper)
