"""Follows docs/deployment.md on three machines, which are namespaces with their own /etc and /run.

A block of that page begins with "# On MACHINES" or "# FILE on MACHINES". Only scp and systemctl are
stood in for: a service runs its unit's command line, as its user and with its capabilities.
"""

import configparser
import json
import re
import shlex
from pathlib import Path

from install_support import ROOT, make
from support import eventually, run

GUIDE = (ROOT / "docs/deployment.md").read_text()
BLOCK = re.compile(r"^```\w+\n# (?:On|(\S+) on) ([^\n]+)\n(.*?)^```", re.M | re.S)
ADDRESSES = dict(re.findall(r"^\| (\w+) \|[^|]+\| (192[.\d]+) \|", GUIDE, re.M))
WAITED_FOR = ("epcctl topology", "epcctl path", "epcctl status", "ping")
PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Machines:
    def __init__(self, net):
        self.net = net
        self.services = {}
        self.prefix = net.folder / "stage/usr/local"
        make("install", f"DESTDIR={net.folder}/stage")
        net.ip("lan", "link add name lan up type bridge")
        for name, address in ADDRESSES.items():
            self._install(name)
            self._cable(name, "eth0", "lan", name)
            net.ip("lan", f"link set dev {name} master lan up")
            net.ip(name, f"address add {address}/24 dev eth0", "link set dev eth0 up")
        self._cable("s1", "eth1", "h1", "eth1")
        self._cable("s1", "eth2", "h2", "eth1")

    def _cable(self, a, a_name, b, b_name):
        self.net.ip(a, f"link add name {a_name} type veth peer name {b_name} "
                    f"netns {self.net.namespace(b).path}")

    def _install(self, machine):
        self.shell(machine, f"""
            mount --bind {self.prefix} /usr/local
            for folder in /run /var/lib; do mount -t tmpfs -o mode=755 tmpfs $folder; done
            mkdir /run/etc /run/work
            mount -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work overlay /etc
            mkdir -p /etc/epc
            mount -t tmpfs -o mode=755 tmpfs /etc/epc
            systemd-sysusers epc.conf""")

    def attempt(self, machine, script):
        return self.net.call(machine, lambda: run("bash", "-ec", script, env={"PATH": PATH},
                                                  cwd="/", umask=0o022))

    def shell(self, machine, script):
        result = self.attempt(machine, script)
        assert result.returncode == 0, f"{machine}: {script}\n{result.stdout}{result.stderr}"
        return result.stdout

    def write(self, machine, path, text):
        self.shell(machine, f"printf %s {shlex.quote(text)} >{path}")

    def type(self, machine, line):
        program, _, arguments = line.partition(" ")
        if program == "scp":
            self._scp(machine, *self.shell(machine, f"echo {arguments}").split())
        elif program == "systemctl":
            verb, *units = arguments.replace(" --now", "-now").split()
            for unit in units:
                {"enable-now": self._start, "disable-now": self._stop,
                 "restart": self._restart, "reload": self._reload}[verb](machine, unit)
        elif line.startswith(WAITED_FOR):
            eventually(lambda: self.attempt(machine, line).returncode == 0, line)
        else:
            self.shell(machine, line)

    def _scp(self, machine, *words):
        address, folder = words[-1].split(":")
        (target,) = (name for name in ADDRESSES if ADDRESSES[name] == address)
        for path in words[:-1]:
            self.write(target, folder + Path(path).name, self.shell(machine, f"cat {path}"))

    def _settings(self, unit):
        parser = configparser.ConfigParser(interpolation=None)
        parser.read(self.prefix / f"lib/systemd/system/{unit}.service")
        return parser["Service"]

    def _start(self, machine, unit):
        service = self._settings(unit)
        user = service.get("User", "root")
        for key, parent in (("RuntimeDirectory", "/run"), ("StateDirectory", "/var/lib")):
            if key in service:
                self.shell(machine, f"install -d -o {user} {parent}/{service[key]}")
        capabilities = "".join(f",+{name[4:].lower()}"
                               for name in service["CapabilityBoundingSet"].split())
        self.services[machine, unit] = self.net.start(
            machine, "/usr/bin/env", "-i", "-C", "/", f"PATH={PATH}", "sh", "-ec",
            f". {service.get('EnvironmentFile', '/dev/null')}; exec setpriv --no-new-privs "
            f"--reuid {user} --regid {user} --clear-groups --bounding-set -all{capabilities} "
            + service["ExecStart"])

    def _stop(self, machine, unit):
        process = self.services.pop((machine, unit)).process
        process.terminate()
        assert process.wait() == 0

    def _restart(self, machine, unit):
        self._stop(machine, unit)
        self._start(machine, unit)

    def _reload(self, machine, unit):
        service = self.services[machine, unit]
        self.shell(machine, f"MAINPID={service.process.pid}; {self._settings(unit)['ExecReload']}")
        service.says("has reloaded")

    def follow(self, text):
        for path, names, body in BLOCK.findall(text):
            for machine in names.split(" and "):
                if path:
                    self.write(machine, path, body)
                else:
                    for line in body.splitlines():
                        self.type(machine, line)


def test_the_guide_ends_in_a_ping(by_hand):
    setting_up, afterwards = GUIDE.split("## The services")
    assert len(BLOCK.findall(GUIDE)) == GUIDE.count("\n```\n") - 1  # But the sample of keys.
    machines = Machines(by_hand)
    machines.follow(setting_up)

    machines.shell("h2", "ping -c1 -W5 10.0.0.1")
    topology = json.loads(machines.shell("s1", "epcctl --json topology"))
    assert sorted((node["name"], node["datapath"])
                  for node in topology["switches"] + topology["hosts"]) == [
        ("h1", "ebpf"), ("h2", "ebpf"), ("s1", "ebpf")]
    assert machines.shell("s1", "ls /var/lib/epc")

    machines.follow(afterwards)
    machines.services["s1", "epc-table-server"].says("connected")
    assert "epcw" not in machines.shell("h2", "ip link")
    assert "10.0.0.2/24" in machines.shell("h2", "ip address show eth1")
    assert all(service.process.poll() is None for service in machines.services.values())
