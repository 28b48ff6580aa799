"""A worker in a child process. Threads would gain nothing: LPs are so short that they would queue for the GIL.

The child is a plain interpreter, not a fork or a `multiprocessing` spawn. So it is safe beside the user's threads, it
does not run the user's script again, and it need not import Pyomo.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._lp.guest import as_guest
from .._runtime.clock import Clock
from .._runtime.courier import Courier

# The stand-in package skips our `__init__`, whose import of Pyomo takes longer than everything else.
_BOOTSTRAP = """
import pickle, sys, types
sys.modules["pyomo_lfp"] = package = types.ModuleType("pyomo_lfp")
sys.path, package.__path__ = pickle.load(sys.stdin.buffer)
from pyomo_lfp._parallel.process import serve
serve()
"""
_GREETING = b"\0"  # anything else at the start of the pipe is the child's own printing


def serve() -> None:
    """The child's life. It ends when the parent closes the pipe, or dies."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that no stray print lands among the replies
    with suppress(EOFError, BrokenPipeError), as_guest():
        replies.write(_GREETING)
        replies.flush()
        worker = pickle.load(requests)(Clock())
        while True:
            pickle.dump(pickle.load(requests)(worker), replies)
            replies.flush()


class WorkerProcess:
    def __init__(self, build: Callable[[Clock], object]) -> None:
        """`build` makes the object that the child keeps, and must be picklable."""
        if not sys.executable or getattr(sys, "frozen", False):  # a frozen program would only start itself again
            raise OSError("Python cannot tell where its own interpreter is.")
        self._is_greeted = False
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOTSTRAP],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parent.anchor,  # a file of the user's must not shadow the first imports
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
            # Ctrl-C is for the parent to handle. The first setting is for POSIX, and the second for Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._courier = Courier()
        self._courier.submit(self._send, ([*map(os.path.abspath, sys.path)], [str(Path(__file__).parents[1])]))
        self._courier.submit(self._send, build)

    def submit(self, call: Callable[[Any], Any]) -> Future[Any]:
        """`call` must be picklable. If the child has died, the future holds an exception."""
        return self._courier.submit(self._ask, call)

    def close(self) -> None:
        self._process.kill()
        self._courier.close()
        with suppress(OSError), self._process:
            pass

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()

    def _ask(self, call: Callable[[Any], Any]) -> Any:
        assert self._process.stdout is not None
        if not self._is_greeted and self._process.stdout.read(1) != _GREETING:
            self._process.kill()
            raise OSError("The worker printed as it started, or did not start.")
        self._is_greeted = True
        self._send(call)
        return pickle.load(self._process.stdout)
