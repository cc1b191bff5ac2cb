import pytest
from aiohttp.test_utils import RawTestServer

from tests.forward.support import SECRET, Receiver


@pytest.fixture
async def receiver():
    receiver = Receiver()
    async with RawTestServer(receiver.handle, host="127.0.0.1") as server:
        receiver.url = f"http://127.0.0.1:{server.port}/hook/{SECRET}"
        yield receiver
