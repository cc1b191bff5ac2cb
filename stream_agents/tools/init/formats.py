"""Choosing the format: each guess is tried on the sample, with the decoder that will read it."""

from collections.abc import Iterator
from dataclasses import replace

from stream_agents.errors import ConfigError, InputError
from stream_agents.events.decoder import Decoder
from stream_agents.tools.init import binary_formats, roles, text_formats
from stream_agents.tools.init.draft import Draft, Guess
from stream_agents.tools.init.sample import Sample
from stream_agents.tools.init.survey import Survey, take_survey
from stream_agents.tools.init.times import has_time
from stream_agents.tools.init.timing import read_sample


def choose_format(sample: Sample, draft: Draft) -> Survey:
    """The first guess that reads most of the sample's start, unless it is weak and another finds a time."""
    fallback = None
    for guess, survey in _readable(sample, draft):
        if not (guess.weak or fallback) or has_time(survey):
            break
        fallback = fallback or (guess, survey)
    else:
        assert fallback
        guess, survey = fallback
    draft.input |= guess.options
    draft.comments["columns"] = "For a worker, which sees no header. A file's own header wins."
    draft.seen.append(f"The format: {guess.name}.")
    draft.doubts += filter(None, [guess.doubt])
    if not _is_binary(sample, draft) and "\ufffd" in sample.text[:-4].decode(errors="replace"):
        draft.doubts.append("The encoding: some bytes are not UTF-8. For a code page, set input.encoding.")
    return survey


def _readable(sample: Sample, draft: Draft) -> Iterator[tuple[Guess, Survey]]:
    """Raises InputError if no guess reads the sample."""
    binary, any_read = _is_binary(sample, draft), False
    problem = "it is binary, in no format that names its own schema; give --schema FILE or --registry URL"
    for guess in binary_formats.guesses(sample, draft) if binary else text_formats.guesses(sample):
        try:
            input = draft.config(**guess.options)
            probe = Decoder(replace(input, arrival_time=True), input.columns[:1], (), 0)
            trial = read_sample(sample, probe, most=1)
        except ConfigError:
            if binary:  # A schema that does not compile, or a library that is not installed.
                raise
            continue
        if trial.events > trial.rejects.total():
            any_read = True
            yield guess, take_survey(sample, input, roles.may_be_address)
        elif input.format == "csv" and not (trial.rejects or any_read):
            raise InputError("it has a header and no rows; give a sample that holds events")
        elif _has_schema(draft) or not binary:
            reason = next(iter(trial.rejects), "it holds no events, or is not framed as such files are")
            problem = f"it cannot be read as {guess.name}: {reason}"
    if not any_read:
        raise InputError(problem)


def _has_schema(draft: Draft) -> bool:
    return "schema" in draft.input or "registry" in draft.input


def _is_binary(sample: Sample, draft: Draft) -> bool:
    return _has_schema(draft) or binary_formats.is_binary(sample)
