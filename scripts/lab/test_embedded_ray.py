"""The default back end on a host that has a network, with every system call on sockets traced."""

import ipaddress
import re
from importlib import metadata

import pandas as pd

from scripts.lab.hosts import Hosts
from tests.conftest import Steered
from tests.support import assert_same_rows, rows_of
from wate_dist.backends.ray.embedded import EMBEDDABLE


def test_it_stays_on_loopback(hosts: Hosts, steered: Steered, undisturbed: pd.DataFrame) -> None:
    trace = ["strace", "-f", "--seccomp-bpf", "-o", "trace", "-e", "trace=connect,bind,sendto"]
    said = hosts.run("head", *trace, "wate-dist", "run", *steered.arguments)
    assert_same_rows(rows_of(steered.output), undisturbed)
    series = tuple(map(int, metadata.version("ray").split(".")[:2]))
    embedded = EMBEDDABLE[0] <= series <= EMBEDDABLE[1]
    assert ("an embedded Ray with" if embedded else "Using backend=multiprocessing") in said
    calls = (hosts.folder / "trace").read_text()
    found = set(re.findall(r'(connect|bind|sendto)\(.*(?:inet_addr\(|AF_INET6, )"(.+?)"', calls))
    assert bool(found) or not embedded
    # Ray binds a socket to any address for a moment, to find a free port.
    addresses = {text for call, text in found if call != "bind" or text not in ("0.0.0.0", "::")}
    plain = {ipaddress.ip_address(text.removeprefix("::ffff:")) for text in addresses}
    assert all(address.is_loopback for address in plain), found
