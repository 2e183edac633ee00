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


class Api:
    """The API of the controller whose run directory is `run_dir`."""

    def __init__(self, run_dir: Path) -> None:
        self._path = str(run_dir / API_SOCKET)

    def get(self, resource: str, query: dict[str, str] | None = None) -> Any:
        """The JSON of /v1/`resource`. A refusal raises LabError with the controller's code."""
        target = f"/v1/{resource}?{urlencode(query)}" if query else f"/v1/{resource}"
        connection = http.client.HTTPConnection("localhost")
        connection.sock = socket.socket(socket.AF_UNIX)
        try:
            connection.sock.settimeout(TIMEOUT_SECONDS)
            connection.sock.connect(self._path)
            connection.request("GET", target)
            body = json.load(connection.getresponse())
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise LabError(f"the controller does not answer: {error}", "no_controller") from None
        finally:
            connection.close()
        if "error" in body:
            raise LabError(body["error"]["message"], body["error"]["code"])
        return body
