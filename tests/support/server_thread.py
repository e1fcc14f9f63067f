"""The life of a mock device's server, in a thread of its own."""

import asyncio
import threading

from tests.support.waiting import TIMEOUT_S


class ServerThread:
    """A subclass has a coroutine `_serve`, which listens and then goes on while `_serving`."""

    def __enter__(self):
        self._listening, self._stop = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(),))
        self._thread.start()
        assert self._listening.wait(TIMEOUT_S), "the inverter does not listen"
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    async def _serving(self, for_s):
        """Serve for this long. False as soon as it is to stop."""
        self._listening.set()
        return not await asyncio.to_thread(self._stop.wait, for_s)
