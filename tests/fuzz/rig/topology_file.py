"""The Python half of tests/fuzz/topology.c. Any exception that leaves read() is a finding."""

from epclab.errors import LabError
from epclab.topology.files import read_contents
from epclab.topology.model import Wishes


def read(data):
    try:
        topology = read_contents("file", data, Wishes())
    except LabError as error:
        assert str(error).startswith("file"), error
        str(error).encode()  # It can be printed.
        return
    names = [*topology.switches, *topology.hosts]
    assert len({name.encode() for name in names}) == len(names)
    ends = [end for link in topology.links for end in (link.a, link.b)]
    assert len(set(ends)) == len(ends) and {end.node for end in ends} <= set(names)
