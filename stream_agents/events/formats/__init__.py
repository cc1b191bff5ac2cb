"""The formats that events come in."""

from stream_agents.events.formats.access_log import AccessLog
from stream_agents.events.formats.base import Format
from stream_agents.events.formats.csv import Csv
from stream_agents.events.formats.json import Json
from stream_agents.events.formats.regex import Regex
from stream_agents.events.formats.text import Text

FORMATS: dict[str, type[Format]] = {
    "json": Json,
    "access-log": AccessLog,
    "csv": Csv,
    "regex": Regex,
    "text": Text,
}
