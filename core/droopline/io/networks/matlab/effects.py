"""What a statement could change, told without working out any value.

A function has its own variables, so it changes its caller's only by the results that it returns.
The exceptions are named in words.toml.
"""

from collections.abc import Container, Iterator

from droopline.io.networks.matlab.matrices import FUNCTIONS
from droopline.io.networks.matlab.syntax import WORDS, Statement, Tree
from droopline.io.networks.matlab.tokens import MatlabError, could_change_case

STOPS = WORDS["stop"]
_NOT_SCRIPTS = {*WORDS["not_scripts"], *FUNCTIONS, *STOPS}


def check_call(tree: Tree, variables: Container[str]) -> None:
    """Raises MatlabError unless this statement with no = is known to change nothing."""
    _, name, has_arguments, fault = tree
    if name in variables:
        if fault:
            raise MatlabError(fault)
    elif name in WORDS["set_variables"] or not (has_arguments or name in _NOT_SCRIPTS):
        raise could_change_case(name)


def within(statement: Statement) -> Iterator[Statement]:
    """The statement, and all those in its blocks."""
    yield statement
    match statement.tree:
        case "if", branches:
            inner = [each for _, body in branches for each in body]
        case ("for", _, _, inner) | ("block", _, inner):
            pass
        case _:
            inner = []
    for each in inner:
        yield from within(each)


def places(target: Tree) -> Iterator[list[str]]:
    """Each variable that an assignment to `target` changes, followed by its fields in turn."""
    if target[0] == "[":
        for _, cells in target[1]:
            for cell in cells:
                yield from places(cell)
        return
    fields: list[str] = []
    while target[0] in ("field", "index", "cell"):
        fields = [target[2], *fields] if target[0] == "field" else []
        target = target[1]
    if target[0] != "name":
        raise MatlabError("what stands before = cannot be given a value")
    yield [target[1], *fields]
