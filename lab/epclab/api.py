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
            return int(self._get_at(directory, "status", None, STATUS_SECONDS)["election"])
        except LabError:
            return 0

    def get(self, resource: str, query: dict[str, str] | None = None) -> Any:
        """The JSON of /v1/`resource`. A refusal raises LabError with the controller's code."""
        return self._get_at(self.leader(), resource, query, TIMEOUT_SECONDS)

    @staticmethod
    def _get_at(directory: Path, resource: str, query: dict[str, str] | None,
                seconds: float) -> Any:
        target = f"/v1/{resource}?{urlencode(query)}" if query else f"/v1/{resource}"
        connection = http.client.HTTPConnection("localhost")
        connection.sock = socket.socket(socket.AF_UNIX)
        try:
            connection.sock.settimeout(seconds)
            connection.sock.connect(str(directory / API_SOCKET))
            connection.request("GET", target)
            body = json.load(connection.getresponse())
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise LabError(f"the controller does not answer: {error}", "no_controller") from None
        finally:
            connection.close()
        if "error" in body:
            raise LabError(body["error"]["message"], body["error"]["code"])
        return body
