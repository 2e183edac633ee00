"""What `make install` and `make deb` give, used with the checkout out of sight."""

import re
import shlex
from collections import Counter

import pytest

from epclab import Lab
from install_support import BUILD, ROOT, make, try_make
from support import run

PROGRAMS = ["epc-agent", "epc-controller", "epc-host", "epc-lab", "epc-table-server", "epcctl"]
VERSION = re.search(r"^VERSION := (.*)", (ROOT / "Makefile").read_text(), re.M)[1]


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    make("install", f"PREFIX={folder}")
    return folder


@pytest.fixture
def shell(prefix, tmp_path):
    """Runs a script where the checkout is empty, and only the prefix is in the environment."""
    environment = {"PATH": f"{prefix}/bin:/usr/bin:/bin", "PYTHONUSERBASE": str(prefix),
                   "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig", "LC_ALL": "C.UTF-8"}
    hide = "".join(f"mount -t tmpfs tmpfs {shlex.quote(str(path))}\n" for path in (BUILD, ROOT))

    def execute(script):
        result = run("unshare", "--mount", "bash", "-ec", hide + script, env=environment,
                     cwd=tmp_path)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    return execute


def tree(folder):
    return {path.relative_to(folder) for path in folder.rglob("*")
            if "__pycache__" not in path.parts}


def test_a_fat_tree_runs_an_app_built_with_pkg_config_alone(shell, prefix):
    output = shell(f"""
        cc -shared -fPIC $(pkg-config --cflags epc) -o via.so {prefix}/share/doc/epc/examples/via.c
        epc-controller --topo fattree --app ./via.so --run 'epcctl via h1 h2 && epc-lab pingall'""")
    assert "240 of 240" in output


def test_a_script_of_ones_own_imports_the_lab(shell, prefix):
    assert shell("python3 -c 'from epclab.programs import program; print(program(\"epcctl\"))'"
                 ) == f"{prefix}/bin/epcctl\n"


def test_all_give_one_version(shell):
    for name in PROGRAMS:
        assert shell(f"{name} --version") == f"{name} {VERSION}\n"
    assert shell("pkg-config --modversion epc") == f"{VERSION}\n"
    assert (ROOT / "debian/changelog").read_text().startswith(f"epc ({VERSION}) ")


def test_every_program_has_a_manual_page_with_all_of_its_help(shell, prefix):
    for name in (path.name for path in (prefix / "bin").iterdir()):
        assert shell(f"man --warnings=w {name} >page") == ""
        if name in PROGRAMS:
            page = shell("cat page")
            words = set(re.findall(r"[\w-]+", shell(f"{name} --help")))
            assert words - set(re.findall(r"[\w-]+", page)) <= {
                "usage", "options", "positional", "arguments"}
    assert "--sample N" in shell("man epc-lab")


def test_systemd_accepts_the_units(shell, prefix):
    units = sorted((prefix / "lib/systemd/system").iterdir())
    assert [unit.stem for unit in units] == [
        "epc-agent", "epc-controller", "epc-host", "epc-table-server"]
    assert shell(f"systemd-analyze verify {shlex.join(map(str, units))}") == ""


@pytest.fixture
def complete(shell, prefix):
    def offers(line):
        words = line.split(" ")
        return shell(f"""set +e
            . {prefix}/share/bash-completion/completions/{words[0]}
            COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
            $(complete -p {words[0]} | grep -oP -- '-F \\K\\S+') \\
                {shlex.join([words[0], words[-1], words[-2]])}
            for word in "${{COMPREPLY[@]}}"; do eval "printf '%s\\n' $word"; done""").splitlines()

    return offers


@pytest.mark.parametrize("line, expected", [
    ("epcctl to", "topology"),
    ("epcctl --lab x --json pi", "pin pipeline"),
    ("epcctl table ", "add clear delete list load show unload"),
    ("epcctl app ", "list load new unload"),
    ("epcctl app load ro", "router routing"),
    ("epcctl pipeline load ", ""),
    ("epcctl path a b --s", "--shortest"),
    ("epcctl topology --format ", "dot graphml svg text yaml"),
    ("epc-controller --to", "--topo"),
    ("epc-controller --topo ", "fattree jellyfish leafspine linear ring torus tree"),
    ("epc-controller --log-level = ", "debug error info warning"),
    ("epc-controller --config ", ""),
    ("epc-agent --datapath ", "ebpf fpga user"),
    ("epc-host --if", "--iface"),
    ("epc-table-server --li", "--listen"),
    ("epc-lab pi", "pingall"),
    ("epc-lab up --topo t", "torus tree"),
    ("epc-lab link s1 s2 ", "blackhole down up"),
])
def test_completion_follows_the_help(complete, line, expected):
    assert complete(line) == expected.split()


def test_completion_offers_a_running_labs_nodes(complete):
    with Lab("linear,2", "--lab", "completing"):
        assert complete("epcctl --lab compl") == ["completing"]
        assert complete("epcctl --lab completing path h1 ") == ["h1", "h2", "s1", "s2"]
        assert complete("epcctl --lab completing table list --switch s") == ["s1", "s2"]
        assert complete("epc-lab --lab completing exec h") == ["h1", "h2"]


def test_destdir_holds_all_and_is_named_nowhere(tmp_path):
    stage = tmp_path / "a stage"
    make("install", f"DESTDIR={stage}", "PREFIX=/opt/epc")
    installed = stage / "opt/epc"
    for folder in ("bin", "lib/epc"):
        assert tree(installed / folder) == tree(BUILD / folder)
    assert all(path.stat().st_mode & 0o026 == 0o004 for path in stage.rglob("*"))
    assert run("grep", "-rlF", stage, stage).stdout == ""
    assert "prefix=/opt/epc\n" in (installed / "lib/pkgconfig/epc.pc").read_text()
    make("uninstall", f"DESTDIR={stage}", "PREFIX=/opt/epc")
    assert list(stage.iterdir()) == []


def test_uninstalling_after_an_upgrade_leaves_only_what_was_not_ours(tmp_path):
    (tmp_path / "bin").mkdir()
    make("install", f"PREFIX={tmp_path}")
    (tmp_path / "lib/epc/apps/mine.so").touch()
    make("install", f"PREFIX={tmp_path}/")
    (tmp_path / "lib/epc/apps/mine.so").unlink()
    (tmp_path / "share/mine").touch()
    make("uninstall", f"PREFIX={tmp_path}")
    assert set(tmp_path.rglob("*")) == {tmp_path / path for path in ("bin", "share", "share/mine")}
    assert "is not installed" in try_make("uninstall", f"PREFIX={tmp_path}").stderr


def test_a_relative_prefix_is_refused(tmp_path):
    assert "absolute" in try_make("install", f"DESTDIR={tmp_path}/", "PREFIX=here").stderr
    assert list(tmp_path.iterdir()) == []


def test_the_source_package_needs_what_the_build_does():
    control = (ROOT / "debian/control").read_text()
    declared = set(re.findall(r"^ (\S+).*,$", control.split("\n\n")[0], re.M))
    needed = set(run(ROOT / "scripts/packages", "list", "build").stdout.split())
    assert needed - declared == {"gcc", "libc6-dev", "make"}  # These are build-essential.


@pytest.mark.full
def test_the_packages_are_clean_and_the_agents_needs_no_python(tmp_path):
    make("deb", f"BUILD={tmp_path}")
    (changes,) = tmp_path.glob("*.changes")
    checked = run("lintian", "--fail-on", "error,warning", changes)
    assert checked.returncode == 0, checked.stdout

    listings = (run("dpkg-deb", "-c", package).stdout for package in tmp_path.glob("*.deb"))
    owners = Counter(re.findall(r"^-.* (\./.*)", "".join(listings), re.M))
    assert owners["./usr/lib/epc/apps/topo.so"] == max(owners.values()) == 1

    (agent,) = tmp_path.glob("epc-agent_*.deb")
    depends = re.findall(r"(?:^|[,|] )([^ ,\n]+)", run("dpkg-deb", "-f", agent, "Depends").stdout)
    closure = run(*"apt-cache depends --recurse --important --installed".split(), *depends).stdout
    assert "libelf1" in closure and not re.search("python|mininet", closure)
