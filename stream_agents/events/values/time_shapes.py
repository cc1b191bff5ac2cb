"""The written forms of a time.

A time's shape is its text with every digit made 0. A log has few shapes, so patterns run once for each
shape, and say where its digits stand in every time that shares it.
"""

import re

ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,?\ +)?"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_CLOCK = rf"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00){_FRACTION})?(?:\ ?(?P<half>[ap])\.?m\.?)?"
_OFFSET = r"(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?:\ \(?[a-z]{1,5}\)?|\[[\w/+-]+\])?"
_ZONE = rf"(?:\ ?(?P<utc>z|utc|gmt|ut)?(?:{_OFFSET})?|\ (?P<abbreviation>[a-z]{{3,5}}))"
_THEN_CLOCK = rf"(?:(?:[t_:]|,?\ +(?:at\ )?){_CLOCK}{_ZONE})?"

EPOCH = re.compile(r" *(?P<whole>0{1,19})(?:[.,](?P<fraction>0+))? *")
_FORMS = [
    re.compile(rf"\s*\[?{_WEEKDAY}(?:{form})\]?\s*", re.IGNORECASE | re.VERBOSE)
    for form in (
        rf"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?){_THEN_CLOCK}",
        rf"{_DAY}[-/\ ]{_NAME}[-/\ ](?P<year>0000){_THEN_CLOCK}",
        rf"{_NAME}\ +{_DAY},?\ (?P<year>0000){_THEN_CLOCK}",
        rf"{_NAME}\ +{_DAY}\ {_CLOCK}{_ZONE}(?:\ (?P<year>0000))?",
        rf"""(?P<year>0000)(?P<month>00)(?P<day>00)t
            (?P<hour>00)(?P<minute>00)(?:(?P<second>00){_FRACTION})?{_ZONE}""",
    )
]


def calendar_form(shape: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None)


def advice(shape: str) -> str:
    """Why a shape is not read, and the option that settles it."""
    if re.match(r"\s*00?[-/.]00?[-/.]00", shape):
        return "could have its day or its month first; set input.time_format, such as '%d/%m/%Y %H:%M:%S'"
    return "is in no known form; set input.time_format"
