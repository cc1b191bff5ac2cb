"""A config made ready to run: the questions that its rules ask, and what reads and filters the events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np
import xxhash

from stream_agents import text
from stream_agents.config.input import Condition
from stream_agents.config.model import Config, Rule
from stream_agents.engine.event_time import NEVER, Times
from stream_agents.engine.measures import table
from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS, PREVIEW_KEYS, AnyMeasure
from stream_agents.engine.networks import WithNetworks
from stream_agents.engine.pane import Pane
from stream_agents.engine.signature.sampler import Sampler
from stream_agents.errors import ConfigError
from stream_agents.events import filters
from stream_agents.events.batch import Events, Mask
from stream_agents.events.decoder import Decoder
from stream_agents.events.lists.whitelist import Whitelist
from stream_agents.events.values.fields import derived_field

SHARDS = 4
"""Questions are spread over this many evaluators. Stored state is found by it, so it cannot change."""

USUAL_KEY_BYTES = 64
_ABSURD_BYTES = 64 * 10**9


def digest(*parts: object) -> str:
    """A name for `parts` that is the same in every process and release."""
    return xxhash.xxh3_64_hexdigest(msgspec.json.encode(parts))


class FieldWatch:
    """Notices a question that never finds its fields, since its rules would stay silent for good."""

    def __init__(self) -> None:
        self.found = False
        self.lacking = 0
        self.seen: Sequence[str] = ()

    def note(self, events: Events, lacking: int, *, found: bool) -> None:
        self.found |= found
        if lacking and not self.found:
            self.lacking += lacking
            self.seen = self.seen or events.field_names()


@dataclass(eq=False)
class Question:
    """What is sketched for each pane. Rules that differ only in window length or trigger share one."""

    id: str
    measure: AnyMeasure
    where: filters.Where
    rules: list[Rule]

    def __post_init__(self) -> None:
        rule = self.rules[0]
        self.pane_ms = rule.slide_ms
        self.whitelist = rule.whitelist
        self.shard = int(self.id, 16) % SHARDS
        self.watch = FieldWatch()
        self._filtered = bool(rule.where) and not _is_rate(rule)

    @property
    def takes_strays(self) -> bool:
        return any(rule.takes_strays for rule in self.rules)

    @property
    def urgent(self) -> bool:
        """An alert may be waiting for its next preview. The others' previews serve only the dashboard."""
        return self.takes_strays

    def preview_size(self, pane: Pane, parts: int, least: int) -> int:
        """Enough to hold each key that has one of that many parts of a limit."""
        triggers = [rule.trigger for rule in self.rules if rule.by and rule.trigger and not rule.falling]
        limits = [trigger.fixed_limit for trigger in triggers if trigger.fixed_limit is not None]
        if not limits:
            return max(least, PREVIEW_KEYS)
        near = sum(1 for _ in self.measure.read(pane.summary).over(min(limits) / parts))
        return min(max(near, least), MOST_PREVIEW_KEYS)

    def usable(self, events: Events) -> Mask:
        """The events that have every field which the question reads."""
        usable = self.measure.usable(events)
        return usable & self.where.usable(events) if self.rules[0].where else usable

    def wanted(self, events: Events, usable: Mask) -> Mask:
        return usable & self.where.matches(events) if self._filtered else usable


class SampleQuestion(Question):
    """The sample behind a rule's `explain`. It travels with the rule's own question, and has no trigger."""

    def __init__(self, config: Config, rule: Rule, counted: Question) -> None:
        sampler = Sampler(
            rule.explain,
            rule.by,
            config.seed,
            previews=counted.measure.grows,
            of=rule.of if rule.measure == "distinct" else None,
        )
        fields = _question(config, Rule(rule.name, "count", rule.window_ms, rule.slide_ms, by=rule.explain))
        identity = digest("sample", counted.id, fields.id, sampler.definition())
        super().__init__(identity, sampler, fields.where, [replace(rule, trigger=None, where=())])
        self.shard, self._counted = counted.shard, counted

    @property
    def urgent(self) -> bool:
        return self._counted.urgent

    def wanted(self, events: Events, usable: Mask) -> Mask:
        """Where a share is taken, these are the matching events alone."""
        wanted = usable & self._counted.usable(events)
        return wanted & self._counted.where.matches(events) if self._counted.rules[0].where else wanted


class Plan:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.questions: dict[str, Question] = {}
        self.question_of = {rule.name: self._ask(_question(config, rule)) for rule in config.rules}
        self.sample_of = {
            rule.name: self._ask(SampleQuestion(config, rule, self.question_of[rule.name]))
            for rule in config.rules
            if rule.explain
        }
        self.shards = sorted({question.shard for question in self.questions.values()})
        self.pane_sizes = sorted({rule.slide_ms for rule in config.rules})
        self.whitelist = Whitelist(config.whitelist, config.input, config.seed)
        self.text_fields = {entry.field for entry in config.whitelist}.union(*map(text_fields, config.rules))
        sampled = {field for rule in config.rules for field in rule.explain} - self.text_fields
        self.text_fields |= sampled
        self.number_fields = set[str]().union(*map(number_fields, config.rules))
        self.decoder = Decoder(config.input, self.text_fields, self.number_fields, config.seed, sampled)

    def _ask(self, asked: Question) -> Question:
        """An earlier rule's question, if it is the same."""
        question = self.questions.setdefault(asked.id, asked)
        if question is not asked:
            question.rules += asked.rules
        return question

    def boundary(self, time: int) -> int:
        """The last instant up to `time` at which some rule's pane ends."""
        return max(time - time % size for size in self.pane_sizes) if time > NEVER // 2 else NEVER

    def boundaries(self, times: Times) -> Times:
        ends = np.maximum.reduce([times - times % size for size in self.pane_sizes])
        return np.where(times > NEVER // 2, ends, NEVER)

    def missing_fields(self, at_least: int = 100) -> list[str]:
        """A warning for each rule or whitelist field that has met that many events, and is in none."""
        warnings = self.whitelist.warnings(at_least)
        for name, question in self.question_of.items():
            if not question.watch.found and question.watch.lacking >= at_least:
                warnings.append(self.missing_field(name, "any event"))
        return warnings

    def missing_field(self, name: str, where: str) -> str:
        question = self.question_of[name]
        rule, seen = question.rules[0], text.printable(", ".join(question.watch.seen), 600)
        fields = sorted(text_fields(rule)) + [f"a number in {n}" for n in sorted(number_fields(rule))]
        wanted = fields[0] if len(fields) == 1 else f"all of {', '.join(fields)}"
        return f"rule {name!r} has not found {wanted} in {where}" + (
            f". The fields seen are: {seen}" if seen else ""
        )

    def reload_lists(self) -> None:
        self.whitelist.reload()
        for question in self.questions.values():
            question.where.reload()


def text_fields(rule: Rule) -> set[str]:
    return {*table.text_fields(rule), *filters.text_fields(rule.where)}


def number_fields(rule: Rule) -> set[str]:
    return {*table.number_fields(rule), *filters.number_fields(rule.where)}


def _is_rate(rule: Rule) -> bool:
    """Its `where` picks the part of all events whose share is wanted, so the measure must see them all."""
    return rule.in_shares and not rule.by


def check_rules(config: Config) -> None:
    """Refuse what only a measure can tell is wrong. No list is read."""
    sizes = {}
    for rule in config.rules:
        measure = _measure(config, rule, filters.Where((), config.input, config.seed))
        sizes[rule.origin, rule.name] = measure.max_bytes(USUAL_KEY_BYTES) * (rule.window_ms // rule.slide_ms)
    if sum(sizes.values()) > _ABSURD_BYTES:
        origin, name = max(sizes, key=sizes.__getitem__)
        raise ConfigError(
            f"{origin}: the rules' windows could take {text.size(sum(sizes.values()))}, and the limit is "
            f"{text.size(_ABSURD_BYTES)}. Rule {name!r} takes the most: raise its `slide` or `error`"
        )


def _measure(config: Config, rule: Rule, where: filters.Where) -> AnyMeasure:
    try:
        by_address = len(rule.by) == 1 and derived_field(config.input, rule.by[0]).type == "ip"
        measure = table.build_measure(
            rule, config.seed, where.matches if _is_rate(rule) else None, by_address=by_address
        )
        return WithNetworks(measure, rule.networks, rule, config) if rule.networks else measure
    except ValueError as error:
        option = error.option if isinstance(error, table.OptionError) else ""
        raise ConfigError(
            f"{rule.option_origins.get(option, rule.origin)}: rule {rule.name!r}: {error}"
        ) from None


def _question(config: Config, rule: Rule) -> Question:
    where = filters.Where(rule.where, config.input, config.seed)
    measure = _measure(config, rule, where)
    derived = [
        (name, field.source, field.type, sorted(field.trusted_proxies), field.prefix_v4, field.prefix_v6)
        for name in sorted(text_fields(rule) | number_fields(rule))
        if (field := config.input.fields.get(name))
    ]
    identity = digest(
        (rule.measure, rule.of, rule.by, rule.q, rule.slide_ms, rule.whitelist, _is_rate(rule), rule.samples),
        sorted((list(_tests(condition)) for condition in rule.where), key=repr),
        derived,
        measure.definition(),
        str(config.seed),
        *_later_options(config, rule),
    )
    return Question(identity, measure, where, [rule])


def _later_options(config: Config, rule: Rule) -> Iterator[object]:
    """Each is part of the id only when it is set, so that the ids of stored state stay as they are."""
    for name in sorted(text_fields(rule)):
        field = derived_field(config.input, name)
        if field.normalize or field.lowercase:
            yield name, field.normalize, field.lowercase
    if config.input.weight:
        yield "weight", config.input.weight


def _tests(condition: Condition) -> Iterator[object]:
    # A list's folder differs from host to host, so only its name is part of the definition.
    listed_in = condition.listed_in.name if condition.listed_in else None
    yield condition.field, condition.one_of, condition.prefix, condition.matches, listed_in
    yield [None if limit is None else float(limit) for limit in (condition.above, condition.below)]
    if condition.negated:
        yield from _tests(condition.negated)
