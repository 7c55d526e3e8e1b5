"""A quiet Dask client on an event loop of its own, where every wait can be bounded or cancelled."""

import asyncio
import gc
import logging
import threading
import warnings
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from gridsync.base.errors import InputError, import_extra

CONNECT_S = 4.0


class Connection:
    """An asynchronous `client`, and the means to use it from another thread."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._loop = asyncio.get_running_loop()
        self.closing = asyncio.Event()

    def start(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    def ask(self, question: Callable[[Any], Awaitable[Any]], seconds: float) -> Any:
        """The answer to `question(client)`, or a TimeoutError."""

        async def answer() -> Any:
            return await asyncio.wait_for(question(self.client), seconds)

        return self.start(answer()).result()

    def close(self) -> None:
        with suppress(RuntimeError):  # the loop has ended already
            self._loop.call_soon_threadsafe(self.closing.set)


@contextmanager
def connect(address: str) -> Iterator[Connection]:
    distributed = import_extra("distributed", extra="cluster", purpose="Running on a scheduler")
    opened: Future[Connection | None] = Future()

    async def serve() -> None:
        # Dask leaves failed tasks behind, which would be logged whenever they are collected.
        asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
        client = None
        try:
            with suppress(Exception):
                client = distributed.Client(
                    address, timeout=CONNECT_S, set_as_default=False, asynchronous=True
                )
                # Dask's own timeout misses a port that accepts and then says nothing.
                await asyncio.wait_for(client, CONNECT_S)
                opened.set_result(connection := Connection(client))
                await connection.closing.wait()
        finally:
            if not opened.done():
                opened.set_result(None)
        if client is not None:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), 1)

    def close(future: Future[Connection | None]) -> None:
        if connection := future.result():
            connection.close()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    with _quiet():
        thread.start()
        try:
            connection = opened.result()
            if connection is None:
                thread.join()
                gc.collect()  # a half-open stream logs when it is collected
                raise InputError(
                    f"No Dask scheduler answers at {address}. Check the address, or start one with: "
                    "dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787"
                )
            yield connection
        finally:
            opened.add_done_callback(close)
            if opened.done():
                thread.join()


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's logs from the user. What matters of them is raised as one error."""
    names = ("distributed", "distributed.client", "tornado", "tornado.application")
    loggers = [logging.getLogger(name) for name in names]
    saved = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for logger, (handlers, propagate) in zip(loggers, saved, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
