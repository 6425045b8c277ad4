"""Standard output that outlasts its reader."""

import os
import sys
from typing import Any


class Output:
    """When a pipe closes, as under `| head`, the rest is dropped and files are still written."""

    def write(self, text: str) -> int:
        stream = sys.stdout
        if stream is None:
            return len(text)
        try:
            stream.write(text.encode(self.encoding, "backslashreplace").decode(self.encoding))
            stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return len(text)

    def flush(self) -> None:
        """Every write is flushed already."""

    @property
    def encoding(self) -> str:
        return getattr(sys.stdout, "encoding", None) or "utf-8"

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stdout, name)
