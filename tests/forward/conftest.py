import ssl
import subprocess
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import RawTestServer

from tests.forward.support import SECRET, Receiver
from tests.system_tools import need


@pytest.fixture
async def receiver():
    receiver = Receiver()
    async with RawTestServer(receiver.handle, host="127.0.0.1") as server:
        receiver.url = f"http://127.0.0.1:{server.port}/hook/{SECRET}"
        yield receiver


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """Self-signed, for 127.0.0.1 and 127.0.0.2."""
    folder = tmp_path_factory.mktemp("certificate")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x -keyout k -out c"
    names = ["-addext", "subjectAltName=IP:127.0.0.1,IP:127.0.0.2"]
    subprocess.run([need("openssl"), *request.split(), *names], cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "c", folder / "k")
    return SimpleNamespace(file=str(folder / "c"), context=context)
