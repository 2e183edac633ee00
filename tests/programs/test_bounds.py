"""One bad peer cannot make the controller hold ever more, or keep it from the others."""

import resource
import select
import socket
import threading
from contextlib import suppress

from peers import framed

PLENTY = 256 << 20  # Bytes: far more than the controller may queue for a peer.
STALL_SECONDS = 2


def test_an_agent_that_asks_and_never_reads_is_made_to_wait(start_controller, pb):
    controller = start_controller()
    deaf, other = controller.join(), controller.join(name="s2", node_id=2)
    questions = framed(pb.ToController(echo={}).SerializeToString()) * 10000
    deaf.socket.setblocking(False)
    sent = 0
    while select.select([], [deaf.socket], [], STALL_SECONDS)[1]:
        sent += deaf.socket.send(questions[sent % len(questions):])
        assert sent < PLENTY
    assert other.still_answers()

    # Once it reads, it is served again.
    while not select.select([], [deaf.socket], [], 0)[1]:
        assert select.select([deaf.socket], [], [], 30)[0] and deaf.socket.recv(1 << 20)


def test_a_flood_of_packet_ins_starves_nobody(start_controller, pb):
    controller = start_controller()
    loud, other = controller.join(), controller.join(name="s2", node_id=2)
    frames = framed(pb.ToController(
        packet_in={"port": 1, "table": "t", "frame": bytes(64)}).SerializeToString()) * 10000
    has_begun, must_end = threading.Event(), threading.Event()

    def flood():
        with suppress(OSError):
            for _ in range(10000):
                loud.socket.sendall(frames)
                has_begun.set()
                if must_end.is_set():
                    return

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        assert has_begun.wait(30)
        assert all(other.still_answers() for _ in range(20))
        assert controller.ctl("status")["switches"] == 2 and thread.is_alive()
    finally:
        must_end.set()
        thread.join()


def test_a_thousand_idle_connections_at_each_socket_keep_nobody_out(start_controller, stack):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    controller = start_controller()
    for name in ("agent.sock", "api.sock") * 1000:
        stack.enter_context(socket.socket(socket.AF_UNIX)).connect(str(controller.run_dir / name))
    assert controller.join().still_answers()
    assert controller.ctl("status")["switches"] == 1
