"""A client of the controller's northbound API: HTTP and JSON on a Unix socket."""

import http.client
import json
import socket
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from .errors import LabError
from .rundir import API_SOCKET

TIMEOUT_SECONDS = 10
CHANGE_SECONDS = 600
STATUS_SECONDS = 1  # A deposed leader may be frozen.


class Api:
    """The API of the controller whose run directory is `run_dir`."""

    def __init__(self, run_dir: Path) -> None:
        self._run_dir = run_dir

    def leader(self) -> Path:
        """The controller's directory. Of several that answer, that of the last to be elected."""
        found = sorted(path.parent for path in self._run_dir.glob(f"c[0-9]/{API_SOCKET}"))
        if len(found) > 1:
            return max(found, key=self._election)
        return found[0] if found else self._run_dir

    def _election(self, directory: Path) -> int:
        try:
            return int(self._ask(directory, "status", STATUS_SECONDS)["election"])
        except LabError:
            return 0

    def get(self, resource: str, query: dict[str, Any] | None = None) -> Any:
        """The JSON of /v1/`resource`. A refusal raises LabError with the controller's code."""
        return self._ask(self.leader(), resource, TIMEOUT_SECONDS, query)

    def post(self, resource: str, body: dict[str, Any]) -> Any:
        return self._ask(self.leader(), resource, CHANGE_SECONDS, body=body)

    def command(self, name: str, *arguments: object) -> list[dict[str, Any]]:
        """The rows that one of the apps' commands answers with."""
        return list(self.post(f"commands/{name}", {"arguments": list(map(str, arguments))})["rows"])

    @staticmethod
    def _ask(directory: Path, resource: str, seconds: float, query: dict[str, Any] | None = None,
             body: dict[str, Any] | None = None) -> Any:
        target = f"/v1/{resource}?{urlencode(query, True)}" if query else f"/v1/{resource}"
        connection = http.client.HTTPConnection("localhost")
        connection.sock = socket.socket(socket.AF_UNIX)
        try:
            connection.sock.settimeout(seconds)
            connection.sock.connect(str(directory / API_SOCKET))
            if body is None:
                connection.request("GET", target)
            else:
                connection.request("POST", target, json.dumps(body))
            answer = json.load(connection.getresponse())
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise LabError(f"the controller does not answer: {error}", "no_controller") from None
        finally:
            connection.close()
        if "error" in answer:
            raise LabError(answer["error"]["message"], answer["error"]["code"])
        return answer
