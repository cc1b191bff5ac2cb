"""Asking several brokers the same thing, so that a frozen one costs a moment and not a timeout."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from aiokafka.errors import KafkaConnectionError, KafkaError

B = TypeVar("B")
T = TypeVar("T")

_HEAD_START_S = 0.3


async def first_answer(
    brokers: Iterable[B],
    ask: Callable[[B], Awaitable[T]],
    retriable: tuple[type[Exception], ...] = (OSError, KafkaError),
) -> tuple[B, T]:
    """The next broker is asked as soon as one is slow, or fails with an error in `retriable`.

    If all fail, the last failure is raised. Any other error is raised at once.
    """
    unasked = list(brokers)
    asking: dict[asyncio.Future[T], B] = {}
    failure: BaseException = KafkaConnectionError("the cluster lists no broker")
    try:
        while unasked or asking:
            if unasked:
                broker = unasked.pop(0)
                asking[asyncio.ensure_future(ask(broker))] = broker
            done, _ = await asyncio.wait(
                asking, timeout=_HEAD_START_S if unasked else None, return_when=asyncio.FIRST_COMPLETED
            )
            for answer in done:
                broker = asking.pop(answer)
                try:
                    return broker, answer.result()
                except retriable as error:
                    failure = error
    finally:
        for answer in asking:
            answer.cancel()
            answer.add_done_callback(lambda lost: lost.cancelled() or lost.exception())  # or asyncio logs it
    raise failure
