"""Runs the commands that the README and the guides show, taken from the pages themselves."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from epclab import Lab
from epclab.programs import BIN, lab_environment, program
from support import PATIENCE, keep, run
from test_life_cycle import Terminal, trace  # noqa: F401

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]

# With no screen, tshark takes Wireshark's place. It must find one frame by the tutorial's filter.
WIRESHARK = """wireshark() {
    head -c 20000 >frames.pcap
    tshark "$1" "$2" -r frames.pcap -Y 'epc.tag.colour == 1' 2>/dev/null | grep -q ICMP
}
"""


def blocks(page, language):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", (ROOT / page).read_text())
    return [text for kind, text in found if kind == language]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A folder like the one that the reader is in, which the commands may write to."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "build").symlink_to(BIN.parent)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def shell(script, lab):
    result = run("bash", "-e", "-c", script, env=lab_environment(os.environ, lab.run_dir))
    assert result.returncode == 0, script + result.stdout + result.stderr
    return result.stdout


def test_make_run_with_no_terminal_takes_a_tour():
    assert blocks("README.md", "sh")[0].split("#")[0].split() == ["sudo", "make", "run"]
    result = subprocess.run(["make", "run", f"BUILD={os.path.relpath(BIN.parent, ROOT)}"], cwd=ROOT,
                            stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0 and "240 of 240 pings answered" in result.stdout, result.stderr


def test_the_readmes_lines_at_the_prompt(checkout, stack, trace):  # noqa: F811
    terminal = Terminal(stack, trace, checkout, "--topo", "fattree")
    assert re.search(r"ready: .* at http://127\.0\.0\.1:\d+/", terminal.read_until("mininet> "))
    lines = blocks("README.md", "")[0].replace("mininet> ", "").splitlines()
    said = "".join(terminal.type(line + "\n") for line in lines)
    assert not re.search("(?i)error|unknown", said), said
    assert "0% dropped (240/240" in said and " 3 received" in said and "delivered" in said


@pytest.mark.parametrize("line", blocks("README.md", "sh")[1].splitlines(),
                         ids=lambda line: line.partition("#")[0].split(maxsplit=2)[-1].strip())
def test_the_readmes_other_networks(checkout, line):
    words = line.partition("#")[0].removeprefix("sudo ").split()
    result = run(*words, *(["--run", "epc-lab pingall --sample 50"] if "--topo" in words else []))
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_tutorial(checkout, stack):
    (checkout / "tag.yaml").write_text(*blocks("docs/tutorial.md", "yaml"))
    with Lab("fattree") as lab:
        lab.pin("h1", "h16", via=["s5"])  # The tutorial has the reader try both links.
        ping = keep(stack, lab.spawn("h1", "ping", "-i0.01", f"-w{3 * PATIENCE}", "10.0.0.16",
                                     stdout=subprocess.DEVNULL))
        outputs = [shell(WIRESHARK + block, lab) for block in blocks("docs/tutorial.md", "sh")]
        assert ping.poll() is None
    assert any("colour=9" in output for output in outputs) and outputs[-1].split()[-1] == "42"


def test_the_page_on_paths():
    with Lab("fattree", "--net", "sim") as lab:
        output = shell(*blocks("docs/paths.md", "sh"), lab)
    assert "through s7 s5 s1 s17 s20  in force" in output and output.split()[-1] == "10"


def test_the_script_on_the_page_on_experiments(checkout):
    (checkout / "mine.py").write_text(*blocks("docs/experiments.md", "python"))
    result = run(program("epc-lab"), "experiment", "mine.py")
    assert result.returncode == 0 and "'s1'" in result.stdout, result.stderr


def test_the_new_app_on_the_page_on_plugins(checkout):
    with Lab("ring,3", "--net", "sim") as lab:
        shell(blocks("docs/plugins.md", "sh")[0], lab)
        assert lab.api.get("apps")["apps"][-1]["name"] == "flaps"


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"(?m)^#+ (.*)", page.read_text())}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"
    for path in re.findall(r"`((?:agent|controller|lab|pipeline|proto|tests)/[a-z_/.]+)`", text):
        assert (ROOT / path).exists(), path
