"""The header that syslog or journalctl puts before a message. The patterns suit both `re` and RE2."""

import re

_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d{1,9})?"
_TIME = "|".join(
    (
        rf"(?:[A-Z][a-z][a-z] )?[A-Z][a-z][a-z] {{1,2}}\d\d? (?:\d{{4}} )?{_CLOCK}(?: \d{{4}})?",  # RFC 3164
        rf"\d{{4}}-\d\d-\d\d[T ]{_CLOCK}(?:Z|[-+]\d\d:?\d\d)?",  # rsyslog's files; journalctl -o short-iso
        rf"[A-Z][a-z][a-z] \d{{4}}-\d\d-\d\d {_CLOCK} (?:[A-Z]{{3,5}}|[-+]\d{{2,4}})",  # -o short-full
        r"\d{10}\.\d{6}",  # -o short-unix
    )
)
# Over TCP, the message's length may come first.
_PRIORITY = r"(?:(?:\d{1,6} )?<(?P<priority>\d{1,3})>)?"
# BusyBox, FreeBSD and AIX can add a word such as `auth.info`.
_LEVEL = r"(?:<?[a-z0-9|]{3,13}[.:](?:emerg|alert|crit|err|warn|warning|notice|info|debug)>? )?"
_STRUCTURED = r'(?:-|(?:\[[^ "\]]+(?: [^ ="\]]+="(?:[^"\\]|\\.)*")*\])+)'

RFC_5424 = (
    rf"{_PRIORITY}1 (?P<time>\d{{4}}-[^ ]{{14,32}}|-) (?P<host>[^ ]{{1,255}}) (?P<program>[^ ]{{1,128}}) "
    rf"(?P<pid>[^ ]{{1,128}}) (?P<msgid>[^ ]{{1,32}}) (?P<structured>{_STRUCTURED})(?: |$)"
)
TRADITIONAL_START = rf"{_PRIORITY}(?P<time>{_TIME}) {_LEVEL}"
TRADITIONAL = (
    rf"{TRADITIONAL_START}(?:(?P<host>[^ ]{{1,255}}) {_LEVEL})??"
    r"(?P<program>[^ :\[]{1,128})(?:\[(?P<pid>[^ \]]{1,20})\])?:(?: |$)"
    r"(?:\[ID \d{1,9} [a-z0-9.]{3,20}\] )?"  # Solaris and illumos
)

ANY_HEADER = re.sub(r"\?P<\w+>", "?:", rf"(?:{RFC_5424}|{TRADITIONAL}|<\d{{1,3}}>)")
"""What may stand before a server's own line. HAProxy's `format short` writes a priority alone."""
