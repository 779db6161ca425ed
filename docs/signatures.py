"""Writes the last section of api.md from the source.

    python docs/signatures.py

The tables above that section say what is public. A member gets a signature if a table names it in
its class's row, or in the table of channels.
"""

import ast
import inspect
import re
import textwrap
from pathlib import Path

import noisychannel as nc

PAGE = Path(__file__).with_name("api.md")
HEADING = "## Signatures\n"
WIDTH = 100
# Functions make these, and their constructors are internal.
RETURNED_ONLY = ("Automaton", "Candidate", "WordModel", "estimation.Interpolation")


def public_names():
    """What each public name stands for, by the name after ``nc.``."""
    names = {name: getattr(nc, name) for name in nc.__all__}
    for module in ("trellis", "estimation"):
        inside = getattr(nc, module)
        names |= {f"{module}.{name}": getattr(inside, name) for name in inside.__all__}
    return names


def named_members(overview, class_name):
    """The words in code type that the overview has beside a class."""
    places = [line for line in overview.splitlines() if f"`{class_name}`" in line]
    if class_name.endswith("Channel"):
        places += re.findall(r"(?ms)^## Channels$.*?(?=^## )", overview)
    return dict.fromkeys(re.findall(r"`(\w+)", "\n".join(places)))


def definition(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def parameters(arguments):
    """Each as the source has it, without ``self`` and ``cls``."""

    def written(argument, default=None, stars=""):
        annotation = f": {ast.unparse(argument.annotation)}" if argument.annotation else ""
        value = f" = {ast.unparse(default)}" if default else ""
        return f"{stars}{argument.arg}{annotation}{value}"

    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    listed = list(map(written, positional, defaults))
    if arguments.vararg:
        listed.append(written(arguments.vararg, stars="*"))
    elif arguments.kwonlyargs:
        listed.append("*")
    listed += map(written, arguments.kwonlyargs, arguments.kw_defaults)
    if arguments.kwarg:
        listed.append(written(arguments.kwarg, stars="**"))
    return [one for one in listed if one not in ("self", "cls")]


def call(name, listed, result=""):
    """Lines that break only between parameters."""
    pieces = [f"{one}," for one in listed[:-1]] + [f"{''.join(listed[-1:])}){result}"]
    indent = " " * (len(name) - len(name.lstrip()) + 8)
    lines = [f"{name}({pieces[0]}"]
    for piece in pieces[1:]:
        if len(lines[-1]) + len(piece) < WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(indent + piece)
    return lines


class PlainDefaults(ast.NodeTransformer):
    """Puts the value in place of a module's constant, if it is a number or a string."""

    def __init__(self, function):
        self.constants = inspect.unwrap(function).__globals__

    def visit_Name(self, node):
        value = self.constants.get(node.id)
        return ast.Constant(value) if type(value) in (int, float, str) else node


def function_lines(name, function):
    node = PlainDefaults(function).visit(definition(function))
    result = "" if function.__name__ == "__init__" else f" -> {ast.unparse(node.returns)}"
    return call(name, parameters(node.args), result)


def is_written_here(thing):
    """A function of the library's source, and not one that is made or inherited from elsewhere."""
    if not inspect.isfunction(thing):
        return False
    return Path(inspect.unwrap(thing).__code__.co_filename).is_relative_to(Path(nc.__file__).parent)


def constructor_lines(name, cls):
    if is_written_here(cls.__init__):
        return function_lines(name, cls.__init__)
    fields = [node for node in definition(cls).body if isinstance(node, ast.AnnAssign)]
    listed = [ast.unparse(field) for field in fields if not field.target.id.startswith("_")]
    listed = [one.replace("field(default_factory=dict)", "{}") for one in listed]
    return call(name, listed) if listed else [name]


def class_lines(name, cls, overview):
    lines = [name] if name in RETURNED_ONLY else constructor_lines(name, cls)
    for member in named_members(overview, cls.__name__):
        if cls is not nc.Channel and issubclass(cls, nc.Channel) and hasattr(nc.Channel, member):
            continue
        found = getattr(cls, member, None)
        function = getattr(found, "__func__", found)  # A class method is bound.
        if is_written_here(function):
            lines += function_lines(f"    .{member}", function)
    return lines


def page():
    """The page as it should be."""
    overview = PAGE.read_text("utf-8").partition(HEADING)[0]
    functions, classes = [], []
    for name, thing in sorted(public_names().items(), key=lambda item: ("." in item[0], item[0])):
        if inspect.isclass(thing):
            classes.append("\n".join(class_lines(name, thing, overview)))
        elif inspect.isfunction(thing):
            functions += function_lines(name, thing)
    blocks = ("\n".join(functions), "\n\n".join(classes))
    return (
        f"{overview}{HEADING}\n`python docs/signatures.py` writes these from the source. `Text` is "
        "a string or a sequence of tokens.\n`WEIGHT_NOT_GIVEN` stands for the channel's own "
        "[prior weight](recognition.md).\n"
        + "".join(f"\n```text\n{block}\n```\n" for block in blocks)
    )


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
