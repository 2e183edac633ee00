"""Two flows share a core link, then get one each; then a link fails under a third.

    sudo epc-lab experiment examples/experiment.py
"""

from epclab import Lab, Stream

with Lab("fattree", "--link", "bw=10") as lab:
    print(lab.run("h1", "ping", "-c1", "-q", lab.address("h16")))
    flows = [("h1", "h16"), ("h3", "h14")]

    for title, cores in (("one core", ["s1", "s1"]), ("two cores", ["s1", "s3"])):
        for (source, target), core in zip(flows, cores):
            lab.pin(source, target, via=[core])
        rates = lab.transfer(flows, seconds=3)
        print(f"{title}: {rates[0]:.1f} and {rates[1]:.1f} Mbit/s")

    for link, count in lab.bytes_carried().items():
        if link.peer in ("s1", "s3") and count > 1e6:
            print(f"{link.node} > {link.peer}: {count / 1e6:.1f} MB")

    with lab.capture("s5", "s1", "core.pcap"), Stream(lab, "h1", "h16") as stream:
        lab.cut("s5", "s1")
        lab.wait()
        stream.wait()
    print(f"a cut link cost {stream.lost} of {len(stream.sent)} datagrams")
