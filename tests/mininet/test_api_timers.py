"""What the API does after long silences."""

import json
import socket

import pytest

from epclab import Lab


@pytest.mark.full
def test_a_slow_head_is_refused_and_an_idle_stream_lives(stack):
    lab = stack.enter_context(Lab("linear,1"))

    def send(request):
        handle = stack.enter_context(socket.socket(socket.AF_UNIX))
        handle.settimeout(60)
        handle.connect(str(lab.run_dir / "api.sock"))
        handle.sendall(request)
        return stack.enter_context(handle.makefile("rb"))

    slow = send(b"GET /v1/status HTTP/1.1\r\n")
    stream = send(b"GET /v1/events HTTP/1.1\r\n\r\n")
    assert slow.readline().split()[1] == b"408"
    assert json.loads(slow.readlines()[-1])["error"]["code"] == "too_slow"
    comments = (line for line in stream if line.startswith(b":"))
    assert [next(comments) for _ in range(3)] == [b": alive\n"] * 3  # Past evhttp's 30 s.
