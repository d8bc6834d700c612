"""The public interface as text. `python -m tests.interface` records it in interface.txt."""

import ast
import dataclasses
import inspect
import sys
from pathlib import Path

import kamdyn as kd

RECORD = Path(__file__).with_name("interface.txt")


def _signature(function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def _members(cls):
    names = (
        {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else ()
    )
    for base in cls.__mro__:
        if base.__module__.startswith("kamdyn"):
            names = {*names, *vars(base)}
    return sorted(name for name in names if name == "__call__" or not name.startswith("_"))


def _entries(path, value):
    if inspect.ismodule(value):
        for name in value.__all__:
            yield from _entries(f"{path}.{name}", getattr(value, name))
    elif inspect.isclass(value):
        built_by_users = not (".results." in path or issubclass(value, Exception))
        yield path, _signature(value.__init__) if built_by_users else ""
        for name in _members(value):
            member = getattr(value, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{path}.{name}", _signature(member) if is_method else ""
    else:
        yield path, _signature(value) if callable(value) else ""


def current():
    """Each public name's signature, which is empty for what is not called."""
    return dict(sorted(_entries("kd", kd)))


def recorded():
    parts = (line.partition("(") for line in RECORD.read_text("utf-8").splitlines())
    return {name: bracket + rest for name, bracket, rest in parts}


def _arguments(signature):
    """The positional arguments in order, and the default of each argument or None."""
    parsed = ast.parse(f"def f{signature}: ...").body[0].args
    positional = [argument.arg for argument in parsed.args]
    names = positional + [argument.arg for argument in parsed.kwonlyargs]
    defaults = [None] * (len(positional) - len(parsed.defaults))
    defaults += parsed.defaults + parsed.kw_defaults
    named = {name: d and ast.unparse(d) for name, d in zip(names, defaults, strict=True)}
    return positional, named | {"*": ""} if parsed.vararg else named


def accepts_all_calls(old, new):
    if not old or not new:
        return old == new
    (old_order, old_defaults), (new_order, new_defaults) = _arguments(old), _arguments(new)
    return (
        new_order[: len(old_order)] == old_order
        and all(k in new_defaults and v in (None, new_defaults[k]) for k, v in old_defaults.items())
        and all(k in old_defaults or v is not None for k, v in new_defaults.items())
    )


def breaks(old, new):
    return [name for name in old if name not in new or not accepts_all_calls(old[name], new[name])]


if __name__ == "__main__":
    interface = current()
    if broken := breaks(recorded(), interface):
        sys.exit(f"These changes could break users' programs: {', '.join(broken)}")
    RECORD.write_text("".join(f"{k}{v}\n" for k, v in interface.items()), "utf-8")
