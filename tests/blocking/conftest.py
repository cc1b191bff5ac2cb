from tests.kafka.conftest import rig  # noqa: F401
