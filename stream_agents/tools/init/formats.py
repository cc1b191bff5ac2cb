"""Choosing the format: each guess is tried on the sample, with the decoder that will read it."""

from dataclasses import replace

from stream_agents.errors import ConfigError, InputError
from stream_agents.events.decoder import Decoder
from stream_agents.tools.init import binary_formats, roles, text_formats
from stream_agents.tools.init.draft import Draft
from stream_agents.tools.init.sample import Sample
from stream_agents.tools.init.survey import Survey, take_survey
from stream_agents.tools.init.timing import read_sample


def choose_format(sample: Sample, draft: Draft) -> Survey:
    """The first guess that reads most of the sample's start."""
    given = draft.input.keys() & {"schema", "registry"}
    binary = given or binary_formats.is_binary(sample)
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
            draft.input |= guess.options
            draft.comments["columns"] = "For a worker, which sees no header. A file's own header wins."
            draft.seen.append(f"The format: {guess.name}.")
            draft.doubts += filter(None, [guess.doubt])
            if not binary and "\ufffd" in sample.text[:-4].decode(errors="replace"):
                draft.doubts.append(
                    "The encoding: some bytes are not UTF-8. For a code page, set input.encoding."
                )
            return take_survey(sample, input, roles.may_be_address)
        if given or not binary:
            reason = next(iter(trial.rejects), "it holds no events, or is not framed as such files are")
            problem = f"it cannot be read as {guess.name}: {reason}"
    raise InputError(problem)
