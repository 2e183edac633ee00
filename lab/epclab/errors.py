"""The one exception that reaches the user, and the lab's messages on standard error."""

import json
import sys
from collections import deque

WARNING_MARK = "epc-lab: warning: "

given_warnings: deque[str] = deque(maxlen=100)  # The latest.


class LabError(Exception):
    """A failure told in one line: its cause and, where there is one, the remedy."""

    def __init__(self, message: str, code: str = "failed") -> None:
        super().__init__(message)
        self.code = code

    def to_json(self) -> dict[str, dict[str, str]]:
        return {"error": {"code": self.code, "message": str(self)}}

    def report(self, as_json: bool) -> int:
        """Prints the error and returns the exit status for it."""
        if as_json:
            print(json.dumps(self.to_json()), flush=True)
        else:
            say(f"epc-lab: error: {self}")
        return 1


def say(line: str) -> None:
    """Writes a line, over the progress line if there is one."""
    _write(line + "\n")


def warn(message: str) -> None:
    given_warnings.append(message)
    say(WARNING_MARK + message)


def show_progress(line: str) -> None:
    """Writes a line that the next one replaces on a terminal."""
    _write(line if sys.stderr.isatty() else line + "\n")


def _write(text: str) -> None:
    try:
        sys.stderr.write("\r\033[K" + text if sys.stderr.isatty() else text)
        sys.stderr.flush()
    except OSError:
        pass  # A network outlives whoever was reading its messages.
