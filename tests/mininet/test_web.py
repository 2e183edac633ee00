"""The web page in a real browser, and the routes behind it. With $EPC_SCREENSHOTS naming a folder,
each test leaves a picture of its page there."""

import json
import os
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import combinations
from math import dist
from urllib.error import HTTPError
from urllib.parse import urljoin
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from browser import Browser
from epclab import Lab
from epclab.programs import program
from support import EXAMPLES, PATIENCE, epcctl, eventually, keep, open_socket, pings, run

SCRIPT, IMAGE = "<script>", "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture(scope="module")
def lab():
    """A fat-tree whose regions are too small for one host to take it all."""
    with Lab("fattree", "--set", "topo.radius=3") as lab:
        yield lab


@pytest.fixture
def page(browser, stack, request):
    """Leaves before the test's own lab ends. No test may meet an error in a script."""
    browser.leave()
    yield browser
    if folder := os.environ.get("EPC_SCREENSHOTS"):
        browser.driver.save_screenshot(f"{folder}/{request.node.name}.png")
    errors = browser.errors()
    browser.leave()
    assert not errors


def ask(url, route, body=None):
    """The status, and the answer or else the error's code."""
    request = Request(urljoin(url, route), body and json.dumps(body).encode(),
                      {"Content-Type": "application/json"})
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE) as response:
            return response.status, json.load(response)
    except HTTPError as error:
        return error.status, json.load(error)["error"]["code"]


def links_of(lab):
    return sorted(" ".join(sorted(f"{link[end]}:{link[end + '_port']}" for end in "ab"))
                  for link in epcctl(lab, "topology")["links"])


def links_on(lab, paths, first):
    exits = {first} | {f"{switch}:{port}" for path in paths
                       for switch, port in zip(path["switches"], path["ports"])}
    return [link for link in links_of(lab) if exits & set(link.split())]


def layers(page):
    """The names in each row, from the top and from the left."""
    rows = {}
    for node in sorted(page.nodes().values(), key=lambda node: (round(node["y"]), node["x"])):
        rows.setdefault(round(node["y"]), []).append(node["name"])
    return list(rows.values())


def named(letter, *numbers):
    return [f"{letter}{number}" for number in numbers]


def assert_only_refusals(page, *words):
    """Chromium logs each request that fails."""
    assert all(any(word in error for word in words) for error in page.errors())


def start_traffic(lab, stack, host, target, datagrams_per_tick):
    """Sends 1,250 bytes so many times in each 10 ms, until the test ends."""
    sender = stack.enter_context(open_socket(lab, host, socket.SOCK_DGRAM))
    done = threading.Event()

    def send():
        for _ in range(100 * PATIENCE):
            if done.wait(0.01):
                return
            for _ in range(datagrams_per_tick):
                sender.sendto(bytes(1250), (target, 9))

    stack.enter_context(ThreadPoolExecutor()).submit(send)
    stack.callback(done.set)


def test_a_fat_tree_stands_in_layers_and_asks_only_its_controller(lab, page):
    page.open(lab.url, 36)
    assert layers(page) == [named("s", 1, 2, 3, 4), named("s", 5, 6, 9, 10, 13, 14, 17, 18),
                            named("s", 7, 8, 11, 12, 15, 16, 19, 20), named("h", *range(1, 17))]
    assert page.links() == links_of(lab)
    assert len(page.texts("#pods rect")) == 4
    page.shows("header", "20 switches", "16 hosts", "48 links", "Live")
    requests = page.requests()
    assert urljoin(lab.url, "/page/d3.js") in requests
    assert all(url.startswith(urljoin(lab.url, "/")) for url in requests)

    light = page.style("body", "background-color"), page.style("body", "color")
    page.set_scheme("dark")
    assert not set(light) & {page.style("body", "background-color"), page.style("body", "color")}


def test_each_region_has_a_colour(lab, page):
    def regions():
        return {switch["name"]: switch["region"] for switch in epcctl(lab, "topology")["switches"]}

    def colours_match():
        nodes = page.nodes()
        return all((nodes[a]["fill"] == nodes[b]["fill"]) == (first == second)
                   for (a, first), (b, second) in combinations(regions().items(), 2))

    # Within a radius of 3, an edge switch can be found only from its own pod.
    for pod in range(4):
        assert regions()[f"s{7 + 4 * pod}"] in named("h", *range(4 * pod + 1, 4 * pod + 5))
    page.open(lab.url, 36)
    eventually(colours_match)
    page.shows("#region-legend", *regions().values())


def test_two_hosts_show_their_paths_and_links_their_load(lab, page, stack):
    page.open(lab.url, 36)
    page.click_nodes("h1", "h16")
    paths = epcctl(lab, "path", "h1", "h16")["paths"]
    assert eventually(lambda: page.rows("#path-list")) == [
        [" ".join(path["switches"]), " ".join(map(str, path["labels"])), "25%"] for path in paths]
    eventually(lambda: page.links("#halos path") == links_on(lab, paths, "h1:0"))
    page.click("#path-list tbody tr:nth-child(3)")
    eventually(lambda: page.links("#halos .chosen") == links_on(lab, paths[2:3], "h1:0"))
    assert page.texts("#labels text") == list(map(str, paths[2]["labels"]))

    start_traffic(lab, stack, "h5", "10.0.0.11", 4)  # 4 Mbit/s
    start_traffic(lab, stack, "h9", "10.0.0.10", 40)
    eventually(lambda: "h5:0 s11:1" in page.links(".link.load-2")
               and page.links(".link.load-3") == ["h10:0 s15:2", "h9:0 s15:1"])
    assert "h2:0 s7:2" in page.links(".link.load-0")
    assert page.style(".load-3 .wire", "stroke") != page.style(".load-0 .wire", "stroke")
    page.shows("#load-legend", "idle", "1 Mbit/s", "10 Mbit/s")


def test_a_switch_shows_its_tree_tables_and_drops_and_a_trace_its_hops(lab, page, stack, tmp_path):
    def change(*arguments):
        assert "error" not in epcctl(lab, *arguments, "--switch", "s7")

    page.open(lab.url, 36)
    page.click_nodes("h1", "h16", "s7")
    page.shows("#tree", "ethernet 14 bytes", "type=0x88b5 → pofsr")
    change("pipeline", "load", str(EXAMPLES / "firewall.yaml"))
    stack.callback(change, "pipeline", "unload", "firewall.yaml")
    (tmp_path / "rules").write_text(
        "".join(f"tcp.dport={n} do=deny\n" for n in range(1, 31) if n != 23))
    change("table", "load", "firewall", str(tmp_path / "rules"))
    page.shows("#tree", "→ tcp")
    page.click("#tables summary", "firewall")
    page.shows("#tables", "30 entries", "tcp.dport=25 ", "1 to 25 of 30")
    page.click("#tables button", "Next")
    page.shows("#tables", "tcp.dport=30 ", "26 to 30 of 30")

    with open_socket(lab, "h1", socket.SOCK_STREAM) as client:
        client.setblocking(False)
        client.connect_ex(("10.0.0.16", 23))
        page.shows("#drops", "firewall")
    page.click("#node-close")

    page.enter("#trace-form input", "tcp.dport=23")
    page.shows("#trace .bad", "s7")
    page.click("#trace summary", "s7")
    page.shows("#trace", "table firewall hit tcp.dport=23 do=deny")
    page.enter("#trace-form input", "tcp.colour=red")
    page.shows("#trace .bad", "colour")
    assert_only_refusals(page, "400")
    page.enter("#trace-form input", "tcp.dport=80  tcp.sport=999")
    page.shows("#trace .good", "delivered to h16")
    hops = epcctl(lab, "trace", "h1", "h16", "tcp.dport=80", "tcp.sport=999")["hops"]
    assert page.texts("#trace summary b") == [hop["node"] for hop in hops]
    eventually(lambda: len(page.links("#halos .traced")) == 6)


def test_a_click_cuts_a_link_and_the_paths_repair(lab, page):
    whole, link = links_of(lab), "s1:1 s5:3"
    page.open(lab.url, 36)
    page.click_nodes("h1", "h16")
    eventually(lambda: link in page.links("#halos path"))
    before = layers(page)

    page.click_link(link)
    eventually(lambda: page.links(".missing") == [link] and len(page.rows("#path-list")) == 3)
    assert link not in links_of(lab) + page.links("#halos path")
    assert page.style(".missing .wire", "stroke-dasharray") != "none"
    assert layers(page) == before and pings(lab, "h1", "10.0.0.16")
    page.click_link(link)
    eventually(lambda: not page.links(".missing") and len(page.rows("#path-list")) == 4)

    lab.do("link", "h16", "s20", "down")
    page.shows("#path-list .bad", "h16")
    assert_only_refusals(page, "409")
    page.open(lab.url, 36)
    assert page.links(".missing") == ["h16:0 s20:2"]
    page.click("#missing button", "Restore")
    eventually(lambda: links_of(lab) == whole and not page.links(".missing"))
    assert_only_refusals(page, "409")


def test_a_page_from_another_origin_can_neither_cut_a_link_nor_frame_ours(lab, page, stack,
                                                                          tmp_path):
    whole, route = links_of(lab), urljoin(lab.url, "/v1/lab/link")
    body = {"a": "s2", "b": "s5", "state": "down"}
    (tmp_path / "index.html").write_text(f'<iframe src="{lab.url}"></iframe>')
    other = stack.enter_context(ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)))
    threading.Thread(target=other.serve_forever, args=[0.02]).start()
    stack.callback(other.shutdown)
    post = """const [url, body, mode, type] = arguments;
        return fetch(url, {method: 'POST', body, mode, headers: {'Content-Type': type}})
            .then(response => response.status, () => 0)"""

    page.driver.get(f"http://127.0.0.1:{other.server_port}/")
    for mode, kind in ("no-cors", "text/plain"), ("cors", "application/json"):
        assert page.run(post, route, json.dumps(body), mode, kind) == 0
    page.driver.switch_to.frame(page.find("iframe"))
    assert not page.texts("#map")
    page.driver.switch_to.default_content()
    with build_opener(ProxyHandler({})).open(lab.url, timeout=PATIENCE) as response:
        assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]

    # The same request works from our own page, and by then the others would have shown.
    page.open(lab.url, 36)
    page.errors()
    assert page.run(post, route, json.dumps({**body, "a": "s3", "b": "s6"}), "cors",
                    "application/json") == 200
    assert eventually(lambda: set(whole) - set(links_of(lab))) == {"s3:1 s6:3"}
    lab.do("link", "s3", "s6", "up")
    eventually(lambda: links_of(lab) == whole)


def test_wrong_requests_get_their_cause(lab):
    link = {"a": "s1", "b": "s5", "state": "up"}
    for route, body, expected in [
        ("/v1/lab/link", link, (200, {"links": [["s5:3", "s1:1"]], "state": "up"})),
        ("/v1/lab/link", {**link, "b": "s2"}, (404, "no_such_link")),
        ("/v1/lab/link", {**link, "b": "s99"}, (404, "no_such_node")),
        ("/v1/lab/link", {**link, "b": "s" * 99}, (400, "bad_request")),
        ("/v1/lab/link", {**link, "state": "sideways"}, (400, "bad_request")),
        ("/v1/lab/link", {**link, "command": "wait"}, (400, "bad_request")),
        ("/v1/lab/link", {"a": 1}, (400, "bad_request")),
        ("/v1/tree", None, (400, "bad_request")),
        ("/v1/tree?node=s99", None, (404, "no_such_node")),
        ("/page/absent.js", None, (404, "no_such_route")),
    ]:
        assert ask(lab.url, route, body) == expected


def test_odd_names_stay_text_and_odd_links_can_be_told_apart(page, stack, tmp_path):
    (tmp_path / "net.yaml").write_text(json.dumps({
        "switches": [SCRIPT, "s2", "s3"], "hosts": [IMAGE, "__proto__"],
        "links": [[IMAGE, SCRIPT], ["__proto__", "s2"], [SCRIPT, "s2"], [SCRIPT, "s2"],
                  [SCRIPT, "s3"], ["s2", "s3"], ["s3", "s3"]]}))
    lab = stack.enter_context(Lab(tmp_path / "net.yaml"))
    page.open(lab.url, 5)
    page.click_nodes(IMAGE, "__proto__", SCRIPT)
    page.shows("#pair", f"{IMAGE} → __proto__")
    page.shows("#node", SCRIPT, "pofsr")
    page.shows("#path-list", f"{SCRIPT} s2")
    page.shows("#captions text", SCRIPT)
    page.enter("#trace-form input", "")
    page.shows("#trace", IMAGE, SCRIPT, "delivered")
    for link in f"{SCRIPT}:2 s2:2", f"{SCRIPT}:3 s2:3", "s3:3 s3:4":
        page.click_link(link)
        eventually(lambda: link in page.links(".missing"), link)
    assert len(links_of(lab)) == 4
    eventually(lambda: not page.links(".traced") and page.rows("#path-list")[0][0].count(" ") == 2)
    page.shows("#missing", f"{SCRIPT}:2")
    page.enter("#search input", IMAGE + "?")
    page.shows("#notice", IMAGE + "?")
    assert page.run("return document.querySelectorAll('script, img').length") == 3
    assert page.run("try { document.body.innerHTML = '' } catch { return true }")
    assert_only_refusals(page, "TrustedHTML")


@pytest.mark.parametrize("topo, widths", [("leafspine,4,3,2", [4, 3, 6]),
                                          ("tree,3,2", [1, 2, 4, 8]), ("torus,4,4", None)])
def test_other_shapes(page, stack, topo, widths):
    lab = stack.enter_context(Lab(topo, "--net", "sim"))
    page.open(lab.url, sum(widths or [32]))
    if widths:
        assert list(map(len, layers(page))) == widths
    else:
        assert len(layers(page)) > 8
    for a, b in combinations(page.nodes().values(), 2):
        assert dist((a["x"], a["y"]), (b["x"], b["y"])) > (a["width"] + b["width"]) / 2


def test_a_plain_host_that_is_cut_off_an_openflow_switch_can_be_restored(page, stack):
    lab = stack.enter_context(Lab("linear,2", "--switches", "ovs"))
    page.open(lab.url, 4)
    page.click_nodes("h1", "h2", "s1")
    page.shows("#path-list", "s1 s2")
    page.shows("#node", "0000000000000001")
    page.shows("#region-legend", "none")
    assert not page.texts("#node-program")
    page.click("#paths-close")
    page.click_link("h2:0 s2:1")
    eventually(lambda: page.links(".missing") == ["h2:0 s2:1"])
    assert "h2" in page.nodes()
    page.click_link("h2:0 s2:1")
    eventually(lambda: pings(lab, "h2", "10.0.0.1") and not page.links(".missing"))


def test_the_page_outlives_its_controller(page, stack):
    lab = stack.enter_context(Lab("linear,3"))
    page.open(lab.url, 6)
    lab.do("kill", "controller")
    page.shows("#status", "does not answer")
    lab.do("start", "controller")
    page.shows("#status", "Live")
    eventually(lambda: len(page.links(".link:not(.missing)")) == 5)
    assert_only_refusals(page, "net::ERR_")
    page.click_link("h3:0 s3:1")
    eventually(lambda: page.links(".missing") == ["h3:0 s3:1"])
    page.click("#forget")
    eventually(lambda: len(page.links()) == 4)


def test_k16_can_be_searched_panned_and_clicked(page, stack):
    lab = stack.enter_context(Lab("fattree,16", "--net", "sim"))
    page.open(lab.url, 1344)
    assert list(map(len, layers(page))) == [64, 128, 128, 1024]
    eventually(lambda: len(page.links()) == 3072)
    page.enter("#search input", "h1")
    page.enter("#search input", "10.0.2.0")
    eventually(lambda: len(page.rows("#path-list")) == 16 and len(page.texts("#labels text")) == 5)
    page.shows("#pair", "h1 → h512")
    page.shows("#captions text", "h511", "h513")
    before = page.nodes()["h512"]
    page.drag(-200, 0)
    eventually(lambda: round(before["x"] - page.nodes()["h512"]["x"]) == 200)
    eventually(lambda: "h512:0 s192:8" in page.links() and len(page.links()) < 200)
    page.click_nodes("h513")
    page.shows("#node", "h513", "10.0.2.1")
    page.enter("#search input", "h1024")
    page.click("#zoom-fit")
    eventually(lambda: len(page.nodes()) == 1344 and len(page.links()) == 3072)

    # In the crowd, only the chosen path's links can be hit.
    page.shows("#pair", "h513 → h1024")
    eventually(lambda: "h1024:0 s320:8" in page.links("#halos .chosen"))
    host = page.nodes()["h1024"]
    page.click_at(page.nodes()["h100"]["x"], host["y"] - 50)
    page.click_at(host["x"] - 1, host["y"] - 50)
    page.shows("#path-list .bad", "h1024")
    assert eventually(lambda: page.links(".missing")) == ["h1024:0 s320:8"]
    assert_only_refusals(page, "409")

    overlapping = page.run("""const asked = performance.getEntriesByType('resource')
        .filter(entry => entry.name.endsWith('/v1/stats'));
        return asked.length && asked.slice(1).filter(
            (entry, i) => entry.startTime < asked[i].responseEnd)""")
    assert overlapping == []


def test_without_a_lab_or_with_a_stalled_one(page, stack, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    url, link = f"http://{address}/", {"a": "s1", "b": "s2", "state": "down"}
    keep(stack, subprocess.Popen([program("epc-controller"), "--run-dir", tmp_path, "--api",
                                  address]))
    eventually(lambda: not run(program("epcctl"), "--lab", tmp_path, "status").returncode)
    assert ask(url, "/v1/lab") == (200, {"running": False})
    assert ask(url, "/v1/lab/link", link) == (409, "no_lab")
    page.open(url, 0)
    page.shows("#empty", "No switch")
    assert not page.texts("#lab-help")

    stalled = stack.enter_context(socket.create_server(str(tmp_path / "lab.sock"),
                                                       family=socket.AF_UNIX))
    stalled.settimeout(PATIENCE)
    with ThreadPoolExecutor(16) as pool:
        answers = [pool.submit(ask, url, "/v1/lab/link", link) for _ in range(16)]
        clients = [stack.enter_context(stalled.accept()[0]) for _ in answers]
        assert ask(url, "/v1/lab/link", link) == (409, "busy")
        for client, reply in zip(clients, [b"nonsense\n", b"{"] * 8):
            assert json.loads(client.recv(1000)) == {"command": "link", **link}
            client.sendall(reply)
            client.close()
    assert sorted(answer.result() for answer in answers) == (
        [(409, "no_lab")] * 8 + [(409, "refused")] * 8)
