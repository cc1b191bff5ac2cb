"""Prints the public interface of the build that runs it, as JSON: each name, and its parameters."""

import inspect
import json

import click

import stream_agents
import stream_agents.sketches
from stream_agents.cli.main import cli


def parameters(value):
    if not callable(value):
        return {}
    found = {}
    for position, each in enumerate(inspect.signature(value).parameters.values()):
        variable = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        named = not variable and each.kind != each.POSITIONAL_ONLY and each.name != "self"
        facts = found[each.name if named else each.kind.name if variable else f"#{position}"] = {}
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            facts["position"] = position
        if variable or each.default is not each.empty:
            facts |= {"optional": True, "default": repr(each.default)}
    return found


def python_names():
    for module in (stream_agents, stream_agents.sketches):
        for name in module.__all__:
            value = getattr(module, name)
            yield name, parameters(value)
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_") or member in ("__contains__", "__call__"):
                    yield f"{name}.{member}", parameters(getattr(value, member))


def commands(name, command):
    found = {}
    for position, each in enumerate(p for p in command.params if isinstance(p, click.Argument)):
        found[f"#{position}"] = {} if each.required else {"optional": True}
        found[f"#{position}"] |= {"many": True} if each.nargs == -1 else {}
    for each in (p for p in command.params if isinstance(p, click.Option)):
        facts = {"flag": each.is_flag, "choices": dict.fromkeys(getattr(each.type, "choices", ()), True)}
        facts |= {} if each.required else {"optional": True}
        facts |= {"many": True} if each.multiple else {}
        facts |= {"default": each.default} if isinstance(each.default, int | float | str) else {}
        found |= dict.fromkeys(each.opts + each.secondary_opts, facts)
    yield name, found
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from commands(f"{name} {child}", command.get_command(context, child))


if __name__ == "__main__":
    print(json.dumps({**dict(python_names()), **dict(commands("stream-agents", cli))}))
