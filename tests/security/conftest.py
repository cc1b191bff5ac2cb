import pytest

from stream_agents.local_kafka.broker import LocalBroker
from tests.kafka.harness import Rig
from tests.security.support import JWKS, Provider


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A broker with an authorizer, whose listener OAUTH takes tokens. Only the user `app` needs no ACLs."""
    keys = tmp_path_factory.mktemp("keys") / "jwks.json"
    keys.write_text(JWKS)
    package, listener = "org.apache.kafka.common.security.oauthbearer", "listener.name.oauth"
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:app",
        "connections.max.reauth.ms": "3600000",
        "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
        "sasl.oauthbearer.jwt.validator.class": f"{package}.BrokerJwtValidator",  # it checks the signature
        "sasl.oauthbearer.expected.audience": "kafka",
        f"{listener}.sasl.enabled.mechanisms": "OAUTHBEARER",
        f"{listener}.oauthbearer.sasl.jaas.config": f"{package}.OAuthBearerLoginModule required;",
        f"{listener}.oauthbearer.sasl.server.callback.handler.class": (
            f"{package}.OAuthBearerValidatorCallbackHandler"
        ),
    }
    broker = LocalBroker(settings=settings, listeners={"OAUTH": "SASL_PLAINTEXT"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAVA_TOOL_OPTIONS", f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}")
        broker.launch()
    with broker:
        yield broker


@pytest.fixture
def rig(guarded, tmp_path):
    rig = Rig(guarded.bootstrap, tmp_path)
    yield rig
    rig.close()


@pytest.fixture
def provider():
    with Provider() as provider:
        yield provider
        provider.shutdown()
