"""The formats that events come in."""

from stream_agents.config.input import InputConfig
from stream_agents.events.formats.access.by_layout import ByLayout
from stream_agents.events.formats.access.standard import AccessLog
from stream_agents.events.formats.base import Format
from stream_agents.events.formats.binary.avro.format import Avro
from stream_agents.events.formats.binary.otlp.format import Otlp
from stream_agents.events.formats.binary.protobuf.format import Protobuf
from stream_agents.events.formats.csv import Csv
from stream_agents.events.formats.json import Json
from stream_agents.events.formats.logfmt import Logfmt
from stream_agents.events.formats.regex import Regex
from stream_agents.events.formats.syslog import Syslog
from stream_agents.events.formats.text import Text

FORMATS: dict[str, type[Format]] = {
    "json": Json,
    "access-log": AccessLog,
    "csv": Csv,
    "logfmt": Logfmt,
    "syslog": Syslog,
    "regex": Regex,
    "text": Text,
    "avro": Avro,
    "protobuf": Protobuf,
    "otlp": Otlp,
}


def format_class(input: InputConfig) -> type[Format]:
    return ByLayout if input.log_format else FORMATS[input.format]
