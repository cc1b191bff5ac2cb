"""In syslog, the client is somewhere in the message."""

from stream_agents.events.decoder import Decoder
from stream_agents.events.formats.syslog import LAST_REPEATED
from stream_agents.tools.init import free_text, roles
from stream_agents.tools.init.draft import Draft
from stream_agents.tools.init.sample import Sample
from stream_agents.tools.init.shipped import Shipped, plain
from stream_agents.tools.init.survey import Survey, take_survey


def has_sshd(survey: Survey) -> bool:
    return any(program.rpartition("/")[2].startswith("sshd") for program in survey.values("program"))


def as_ssh(survey: Survey, draft: Draft) -> tuple[Shipped, set[str]]:
    """Takes the shipped config's patterns for sshd's messages. Returns that config and its fields."""
    shipped = Shipped("ssh")
    for option, node in shipped.options.items():
        if option not in ("topics", "format", "lateness", "time", "timezone"):
            draft.input[option] = plain(node)
            draft.written[option] = shipped.typed(node)
    draft.seen.append("Some of the lines are sshd's.")
    if repeated := sum(bool(LAST_REPEATED.fullmatch(message)) for message in survey.values("message")):
        draft.doubts.append(
            f'{repeated:,} lines say "last message repeated", which names no client, so guesses are '
            "undercounted. Turn that off: syslogd -cc on FreeBSD, or $RepeatedMsgReduction off in rsyslog."
        )
    fields = Decoder(shipped.input, (), (), 0).format.fields
    return shipped, {*(fields or ()), *shipped.input.fields}


def with_addresses(sample: Sample, survey: Survey, draft: Draft) -> Survey:
    """For other programs' messages."""
    draft.set("weight", "repeats", 'Counts "message repeated N times" in full.')
    parts = (survey.columns.get(name, [None] * survey.events)[:300] for name in ("program", "message"))
    texts = [f"{program or ''}: {message or ''}" for program, message in zip(*parts, strict=True)]
    if not (pattern := free_text.pattern(texts, with_time=False)):
        return survey
    draft.set("pattern", pattern)
    draft.doubts.append(
        "input.pattern takes an address from each message. See with `check` that it is the client's."
    )
    return take_survey(sample, draft.config(), roles.may_be_address)
