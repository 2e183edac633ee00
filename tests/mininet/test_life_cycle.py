"""Starting and ending a lab: by any user, at a terminal or not, and leaving nothing behind."""

import json
import os
import pty
import re
import select
import signal
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

import pytest

from epclab import Lab
from epclab.programs import BIN, descendants, program
from support import (AS_NOBODY, EXAMPLES, NOBODY, PATIENCE, assert_all_pairs_ping, eventually,
                     keep, run)

PACKAGES = BIN.parent / "lib/epc/python"


class Trace:
    """Finds all that a lab has made: its name is in the environment of each of its processes."""

    def __init__(self):
        self.name = f"test-{os.urandom(4).hex()}"
        self.run_dir = Path("/run/epc", self.name)
        self.environment = os.environ | {"EPC_TEST": self.name}
        self._machine = self._machine_state()

    def command(self, *arguments):
        return [program("epc-controller"), "--lab", self.name, *arguments]

    def processes(self):
        found = []
        for path in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                if f"EPC_TEST={self.name}".encode() in path.read_bytes():
                    found.append(int(path.parent.name))
        return found

    @staticmethod
    def _machine_state():
        settings = ["kernel/pty/max", "net/core/rmem_max", "net/ipv4/tcp_rmem",
                    "net/ipv4/neigh/default/gc_thresh1", "net/ipv6/conf/default/disable_ipv6"]
        return (sorted(os.listdir("/sys/class/net")), Path("/proc/mounts").read_text(),
                run("sysctl", *settings).stdout)

    def assert_nothing_is_left(self):
        eventually(lambda: not self.processes(), "the lab's processes to end")
        assert not self.run_dir.exists()
        assert self._machine_state() == self._machine


@pytest.fixture
def trace():
    return Trace()


def launch(stack, trace, *arguments):
    return keep(stack, subprocess.Popen(
        trace.command(*arguments), env=trace.environment, stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE, text=True, start_new_session=True))


def wait_for_ready_line(process):
    assert any(line.startswith("ready: ") for line in process.stderr)


def test_run_gives_the_commands_output_and_status_and_leaves_nothing(trace):
    result = run(*trace.command("--topo", "linear,2", "--run",
                                "sleep 600 & epc-lab pingall --json; exit 3"),
                 env=trace.environment)
    assert (result.returncode, json.loads(result.stdout)["received"]) == (3, 2)
    assert re.search(r"^ready: 2 switches, 2 hosts, 3 links, ebpf", result.stderr, re.MULTILINE)
    assert "warning" not in result.stderr
    assert not trace.processes()
    trace.assert_nothing_is_left()


@pytest.mark.parametrize("moment", ["lock", "lab.sock", "ready"])
@pytest.mark.parametrize("victim", ["supervisor", "init", "worker", "job"])
@pytest.mark.mostly("ebpf")
def test_f11_sigkill_at_any_moment_leaves_nothing(stack, trace, datapath, victim, moment):
    lab = launch(stack, trace, "--topo", "fattree", "--datapath", datapath, "--run", "sleep 600")
    if moment == "ready":
        wait_for_ready_line(lab)
    else:
        eventually((trace.run_dir / moment).exists, moment)
    init, worker = descendants(lab.pid)[:2]
    os.kill({"supervisor": lab.pid, "init": init, "worker": worker, "job": -lab.pid}[victim],
            signal.SIGKILL)
    assert lab.wait(PATIENCE) != 0
    trace.assert_nothing_is_left()


def test_f11_a_lab_starts_after_a_crash_and_beside_another(stack, trace, start_lab, datapath):
    bystander = start_lab("linear,2")
    crashing = launch(stack, trace, "--topo", "fattree", "--datapath", datapath)
    eventually((trace.run_dir / "lab.sock").exists, "the start")
    # With both of those that clean up stopped and killed, the run directory stays.
    cleaners = [crashing.pid, descendants(crashing.pid)[0]]
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for pid in cleaners:
            os.kill(pid, number)
    eventually(lambda: not trace.processes(), "the crash")
    assert trace.run_dir.exists()

    again = start_lab("fattree", "--lab", trace.name)
    assert_all_pairs_ping(again, 16)
    refused = run(*trace.command("--topo", "linear,2", "--run", "true"))
    assert refused.returncode == 1 and "is running" in refused.stderr
    assert_all_pairs_ping(again, 16)
    again.stop()
    assert_all_pairs_ping(bystander, 2)
    trace.assert_nothing_is_left()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_with_no_terminal_a_lab_runs_until_it_is_signalled(stack, trace, number):
    lab = launch(stack, trace, "--topo", "linear,2")
    wait_for_ready_line(lab)
    assert run(program("epc-lab"), "--lab", trace.name, "pingall").returncode == 0
    lab.send_signal(number)
    assert lab.wait(PATIENCE) == 128 + number
    trace.assert_nothing_is_left()


def test_a_slow_lab_shows_progress_and_then_says_what_is_missing(trace):
    result = run(*trace.command("--topo", "linear,2", "--ready-timeout", "2", "--no-app", "topo",
                                "--no-app", "routing", "--run", "echo ran"), env=trace.environment)
    assert (result.returncode, result.stdout) == (1, "")
    assert re.search("^starting: ./2 switches, ./2 hosts, 0/3 links$", result.stderr, re.MULTILINE)
    assert re.search("error: not ready after 2 s: .*link s1:2 - s2:2 is not discovered",
                     result.stderr)
    trace.assert_nothing_is_left()


def test_daemons_log_to_files_and_their_warnings_reach_the_user():
    with Lab("linear,1") as lab:
        lab.run("s1", "ip", "link", "set", "s1-eth1", "mtu", "1500")
        warning = eventually(lambda: re.search(".*h1: warning: .*MTU.*", lab.messages), "a warning")
        log = (lab.run_dir / "h1.log").read_text()
        assert warning[0] in log
        assert "connected" in log and "connected" not in lab.messages


def test_delay_is_applied_or_a_warning_says_that_it_cannot_be():
    with Lab("linear,2", "--link", "delay=20ms") as lab:
        round_trip = float(re.search(r"= ([\d.]+)/", lab.run("h1", "ping", "-c2", "-i0.3",
                                                             "10.0.0.2"))[1])
        assert (round_trip < 120) == ("warning: this kernel has no netem" in lab.messages)


class Terminal:
    """A lab on a pseudo-terminal, as its foreground job."""

    def __init__(self, stack, trace, home, *arguments):
        self.master, slave = pty.openpty()
        stack.callback(os.close, self.master)
        stack.callback(os.close, slave)
        self.process = keep(stack, subprocess.Popen(
            ["setsid", "--ctty", *trace.command(*arguments)], stdin=slave, stdout=slave,
            stderr=slave, env=trace.environment | {"HOME": str(home), "TERM": "dumb"}))

    def read_until(self, ending):
        text = ""
        while ending not in text:
            assert select.select([self.master], [], [], PATIENCE)[0], text
            text += os.read(self.master, 4096).decode()
        return text

    def type(self, keys, until="mininet> "):
        os.write(self.master, keys.encode())
        return self.read_until(until)


def test_the_prompt_takes_names_with_spaces_and_leaves_numbers_alone(stack, trace, tmp_path):
    (tmp_path / "net.csv").write_text("from,to\n1,New York\n")
    terminal = Terminal(stack, trace, tmp_path, "--topo", tmp_path / "net.csv")
    terminal.read_until("mininet> ")
    assert " 1 received" in terminal.type("h1 ping -c 1 h2\n")
    assert "42" in terminal.type('"New York" expr 41 + 1\n')
    terminal.type('link "New York" 1 down\n')
    assert " 0 received" in terminal.type("h1 ping -c 1 -W 0.2 h2\n")


def test_the_prompt_is_mininets_and_knows_epcs_commands(stack, trace, tmp_path):
    terminal = Terminal(stack, trace, tmp_path, "--topo", "ring,3")
    assert "ready: " in terminal.read_until("mininet> ")
    for line, expected in [
        ("pingall", "0% dropped (6/6 received)"),
        ("nodes", "c0 h1 h2 h3 s1 s2 s3"),
        ("net", "h1 h1-eth0:s1-eth1"),
        ("dump", "h2: h2-eth0:10.0.0.2 pid="),
        ("py h3.MAC()", "02:00:00:00:00:03"),
        ("h1 ping -c1 h3", "from 10.0.0.3"),
        ("sh ls /sys/class/net", "s3-eth1"),
        ("py net.iperf(seconds=0.3)", "bits/sec', '"),
        ("link s1 s2 down", ""),
        ("epc-lab wait", ""),
        ("epcctl path h1 h2", "s3"),
        ("dpctl dump-flows", "epcctl table list"),
        ("source /no/such/file", "error reading file"),
        ("switch s3 stop", ""),
        ("h1 ping -c1 -W0.2 h3", " 0 received"),
        ("switch s3 start", ""),
        ("epc-lab wait", ""),
        ("epc-lab pingall", "6 of 6"),
    ]:
        assert expected in terminal.type(line + "\n")
    terminal.type("h1 ping h2\n", until="bytes from")
    assert "packets transmitted" in terminal.type("\x03")
    os.write(terminal.master, b"exit\n")
    assert terminal.process.wait(PATIENCE) == 0
    trace.assert_nothing_is_left()


def test_a_lab_killed_at_the_prompt_gives_the_terminal_back(stack, trace, tmp_path):
    terminal = Terminal(stack, trace, tmp_path, "--topo", "linear,1")
    terminal.read_until("mininet> ")
    terminal.process.terminate()
    terminal.process.wait(PATIENCE)
    assert termios.tcgetattr(terminal.master)[3] & termios.ECHO
    trace.assert_nothing_is_left()


def test_ctrl_c_ends_a_run(stack, trace, tmp_path):
    terminal = Terminal(stack, trace, tmp_path, "--topo", "linear,2", "--run",
                        "echo running; exec sleep 600")
    terminal.read_until("running")
    os.write(terminal.master, b"\x03")
    assert terminal.process.wait(PATIENCE) == 130
    trace.assert_nothing_is_left()


def test_without_root_the_lab_uses_the_user_data_plane(stack, trace, public_bin):
    lab = keep(stack, subprocess.Popen(
        [public_bin / "epc-controller", "--topo", "fattree", "--lab", trace.name],
        stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **AS_NOBODY))
    assert "using the user data plane" in lab.stderr.readline()
    wait_for_ready_line(lab)

    def second_terminal(tool, *arguments):
        result = run(public_bin / tool, "--lab", trace.name, *arguments, **AS_NOBODY)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    assert second_terminal("epc-lab", "pingall").startswith("240 of 240")
    assert len(json.loads(second_terminal("epcctl", "topology", "--json"))["links"]) == 48
    second_terminal("epc-lab", "exec", "h1", "ping", "-c1", "10.0.0.16")
    second_terminal("epc-lab", "exec", "h1", "tcpdump", "-d", "-i", "h1-eth0", "icmp")
    for command in ("kill controller", "start controller", "link s5 s1 blackhole", "wait"):
        second_terminal("epc-lab", *command.split())
    lab.terminate()
    lab.wait(PATIENCE)
    assert not Path(f"/tmp/epc-{NOBODY}", trace.name).exists()


def stock_mininet(tmp_path, *command):
    """Stock Mininet works in whatever namespaces it is given, so it gets private ones.

    It is also kept from raising the machine's sysctls, and from mn's clean-up by name.
    """
    (tmp_path / "polite.py").write_text("from mininet.net import Mininet\n"
                                        "Mininet.inited = True\n"
                                        "def cleanup(): pass\n")
    result = run("unshare", "--net", "--pid", "--mount-proc", "--kill-child", *command,
                 cwd=tmp_path, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_the_example_script_runs_on_stock_mininet(tmp_path):
    result = stock_mininet(
        tmp_path, "env", f"PYTHONPATH={PACKAGES}", "/usr/bin/python3", "-c",
        f"import polite, runpy; runpy.run_path({str(EXAMPLES / 'mininet_script.py')!r}, "
        "run_name='__main__')")
    assert result.stderr.count("0% dropped (6/6 received)") == 2
    assert "s3" in result.stdout


def test_mn_runs_epc_from_the_custom_file(tmp_path, datapath):
    result = stock_mininet(tmp_path, "mn", "--custom", f"polite.py,{PACKAGES}/epclab/mn_custom.py",
                           "--switch", "epc", "--host", "epc", "--topo", "tree,2,2",
                           "--controller", f"epc,datapath={datapath}", "--test", "pingall")
    assert "0% dropped (12/12 received)" in result.stderr
    assert "warning" not in result.stderr
