"""Following a program's statements.

One that cannot be carried out leaves its MatlabError in all that it could have changed. That error
is raised when the value is needed, so a statement on which nothing depends refuses no file.
"""

from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, TypeVar

import numpy as np

from droopline.io.networks.matlab import effects, matrices
from droopline.io.networks.matlab.matrices import EMPTY, FUNCTIONS, Matrix, Subscript, matrix
from droopline.io.networks.matlab.syntax import Statement, Tree
from droopline.io.networks.matlab.tokens import MatlabError, not_read

MAX_STEPS = 500_000
_CELLS_PER_STEP = 200
_STEPS_PER_STATEMENT = 20
_STEPS_PER_FAILURE = 200  # It may have worked out a large table, which was then not counted.
_OTHER_FIELDS = ""  # In a struct that is known only in part, the key of why the rest is not.

Result = TypeVar("Result")


class Workspace:
    """Variables: matrices, text, cell arrays as lists and structs as dicts. None is ever changed.

    A variable or field whose value is unknown holds a MatlabError: read them with `known`.
    `constants` has the functions that give a list of named numbers, as idx_bus does. Their names
    are known from the start, as after define_constants.
    """

    def __init__(self, constants: Mapping[str, Mapping[str, int]]) -> None:
        self.variables: dict[str, Any] = {}
        self._lists = {
            function: {name: np.full((1, 1), float(number)) for name, number in numbers.items()}
            for function, numbers in constants.items()
        }
        self._constants = {name: n for each in self._lists.values() for name, n in each.items()}
        self._steps = 0
        self._failed: dict[int, MatlabError] = {}  # By the id of the tree, so loops try it once.
        self._globals: dict[str, MatlabError] = {}
        self._may_have_returned: MatlabError | None = None

    def run(self, body: Sequence[Statement]) -> bool:
        """Whether the end was reached, as opposed to a return. Raises MatlabError."""
        for statement in body:
            try:
                with np.errstate(all="ignore"):
                    if not self._follow(statement):
                        return False
            except MatlabError as error:
                error.line = error.line or statement.line
                raise
            except RecursionError:
                raise MatlabError("it is nested too deeply", statement.line) from None
        return True

    def _follow(self, statement: Statement) -> bool:
        self._count(steps=_STEPS_PER_STATEMENT)
        match statement.tree:
            case ("return",):
                return False
            case _ if self._may_have_returned:
                self._pass_over(statement, self._may_have_returned)
            case "=", target, source:
                self._attempt(statement, lambda: self._set(target, source))
            case "if", branches:
                chosen = (body for test, body in branches if self._holds(test))
                return self.run(self._attempt(statement, lambda: next(chosen, [])) or [])
            case "for", name, _, body:
                columns = self._attempt(statement, lambda: self._columns(statement))
                for column in () if columns is None else columns:
                    self._assign(("name", name), column[:, None])
                    if not self.run(body):
                        return False
            case _:
                self._follow_other(statement)
        return True

    def _follow_other(self, statement: Statement) -> None:
        match statement.tree:
            case ("block", word, _) | (("global" as word), _):
                self._pass_over(statement, _not_followed(word, statement.line))
            case "clear", patterns, keeps:
                for name in self._matching(patterns, keeps):
                    del self.variables[name]
            case "call", name, *_ if name in effects.STOPS and name not in self.variables:
                raise MatlabError(f"{name} stops the program, so no case is returned")
            case "call", "define_constants", *_:
                self.variables |= self._constants
            case "call", *_:
                effects.check_call(statement.tree, self.variables)
            case (word,):
                raise MatlabError(f"{word} stands outside a loop")

    def _attempt(self, statement: Statement, work: Callable[[], Result]) -> Result | None:
        """The result of this part of a statement; or None, once the statement is passed over."""
        if id(statement.tree) not in self._failed:
            try:
                return work()
            except MatlabError as error:
                reason, line = str(error), error.line
            except IndexError:
                reason, line = "an index is past the end of its table", 0
            except (ArithmeticError, TypeError, ValueError):
                reason, line = "its sizes or arguments do not agree", 0
            self._steps += _STEPS_PER_FAILURE
            self._failed[id(statement.tree)] = MatlabError(reason, line or statement.line)
        self._pass_over(statement, self._failed[id(statement.tree)])
        return None

    def _pass_over(self, statement: Statement, why: MatlabError) -> None:
        """Make unknown all that it could change. Raises MatlabError if that could be anything."""
        for line, tree in effects.within(statement):
            try:
                self._count()
                self._forget(tree, why)
            except MatlabError as error:
                error.line = error.line or line
                raise

    def _forget(self, tree: Tree, why: MatlabError) -> None:
        names: list[str] = []
        match tree:
            case "=", target, _:
                for place in effects.places(target):
                    self.variables = _with_unknown(self.variables, place, why)
            case "for", name, *_:
                names = [name]
            case "clear", patterns, keeps:
                names = self._matching(patterns, keeps)
            case "global", names:
                self._globals |= dict.fromkeys(names, why)
            case "call", *_:
                effects.check_call(tree, self.variables)
            case ("return",):
                self._may_have_returned = why
        self.variables |= dict.fromkeys(names, why)

    def _columns(self, loop: Statement) -> Matrix:
        for line, tree in effects.within(loop):
            self._count()
            if tree in (("break",), ("continue",)):
                raise _not_followed(tree[0], line)
        return matrix(self._value(loop.tree[2])).T

    def _matching(self, patterns: Sequence[str], keeps: bool) -> list[str]:
        self._count(steps=len(self.variables) * len(patterns))
        return [
            name
            for name in self.variables
            if any(fnmatchcase(name, pattern) for pattern in patterns) != keeps
        ]

    def _set(self, target: Tree, source: Tree) -> None:
        match target, source:
            case _, ("unread", reason, line):
                raise MatlabError(reason, line)
            case ("[", [(_, targets)]), _:
                for each, value in zip(targets, self._several(source), strict=False):
                    self._assign(each, value)
            case ("index", table, subscripts), ("[", []):
                old = matrix(self._value(table))
                self._assign(table, matrices.without_part(old, self._subscripts(old, subscripts)))
            case _:
                self._assign(target, self._value(source))

    def _count(self, value: Any = EMPTY, steps: int = 0) -> None:
        size = value.size if isinstance(value, np.ndarray) else len(value)
        self._steps += 1 + steps + size // _CELLS_PER_STEP
        if self._steps > MAX_STEPS:
            raise MatlabError(f"the file is past the limit of {MAX_STEPS:,} steps of arithmetic")

    def _holds(self, test: Tree, end: int | None = None) -> bool:
        value = matrix(self._value(test, end))
        return bool(value.size and value.all())

    def _several(self, source: Tree) -> list[Matrix]:
        match source:
            case ("name", name) | ("index", ("name", name), []) if name in self._lists:
                return list(self._lists[name].values())
            case "index", ("name", "size"), [_]:
                return list(self._value(source).reshape(2, 1, 1))
        self._value(source)  # For a function that is not read, this gives its name.
        raise MatlabError("only size and MATPOWER's idx_ functions may give several results")

    def _assign(self, target: Tree, value: Any) -> None:
        self._count(value)
        match target:
            case "name", name:
                self.variables[name] = self._globals.get(name, value)
            case "field", owner, name if isinstance(fields := self._struct(owner), dict):
                self._assign(owner, fields | {name: value})
            case "index", table, subscripts:
                old = matrix(_known(self._present(table)))
                places = self._subscripts(old, subscripts)
                self._assign(table, matrices.with_part(old, places, matrix(value)))
            case _:
                raise MatlabError("what stands before = cannot be given a value")

    def _present(self, target: Tree) -> Any:
        match target:
            case "name", name:
                return self.variables.get(name, EMPTY)
            case "field", owner, name if isinstance(fields := self._struct(owner), dict):
                return fields.get(name, fields.get(_OTHER_FIELDS, EMPTY))
        raise MatlabError("what stands before = cannot be given a value")

    def _struct(self, target: Tree) -> Any:
        return _as_struct(self._present(target))

    def _subscripts(self, table: Matrix, trees: Sequence[Tree]) -> list[Subscript]:
        ends = [table.size] if len(trees) == 1 else table.shape
        return [
            None if tree[0] == ":" else matrix(self._value(tree, end))
            for tree, end in zip(trees, ends, strict=True)
        ]

    def _value(self, tree: Tree, end: int | None = None) -> Any:
        """`end` is what that word means in the subscript that is being read."""
        self._count(value := self._evaluate(tree, end))
        return value

    def _evaluate(self, tree: Tree, end: int | None) -> Any:
        match tree:
            case "value", value:
                return value
            case "name", "end" if end is not None:
                return np.full((1, 1), float(end))
            case "name", name if name in self.variables or name in self._constants:
                return _known(self.variables.get(name, self._constants.get(name)))
            case ("name", "struct") | ("index", ("name", "struct"), []):
                return {}
            case "name", name:
                return _function(name)()
            case "field", owner, name:
                if (value := known(self._value(owner), name)) is not None:
                    return value
                raise MatlabError(f"the field {name} has no value yet")
            case "index", ("name", name), arguments if name not in self.variables:
                return _function(name)(*(matrix(self._value(each, end)) for each in arguments))
            case "index", owner, subscripts:
                table = matrix(self._value(owner, end))
                return matrices.part(table, self._subscripts(table, subscripts))
        return self._combine(tree, end)

    def _combine(self, tree: Tree, end: int | None) -> Any:
        def numbers(*trees: Tree) -> list[Matrix]:
            return [matrix(self._value(each, end)) for each in trees]

        match tree:
            case "operator", ("&&" | "||") as mark, left, right:
                settled = (first := self._holds(left, end)) == (mark == "||")
                return np.full((1, 1), first if settled else self._holds(right, end))
            case "operator", mark, left, right:
                return matrices.operate(mark, *numbers(left, right))
            case "sign", mark, operand:
                value = numbers(operand)[0].astype(float)
                return -value if mark == "-" else value if mark == "+" else value == 0
            case "transpose", operand:
                value = self._value(operand, end)
                return value if isinstance(value, list) else matrix(value).T
            case "range", *limits:
                return matrices.steps(*(limit.item() for limit in numbers(*limits)))
            case "[", rows:
                return matrices.joined([(line, numbers(*cells)) for line, cells in rows])
            case "{", rows:
                return [self._value(cell, end) for _, cells in rows for cell in cells]
            case "cell", *_:
                raise MatlabError("the indexing of cell arrays is not read")
        raise MatlabError("a colon stands alone outside a subscript")


def known(struct: Any, name: str) -> Any:
    """A field's value, or None if there is no such field. Raises MatlabError if it is unknown."""
    if not isinstance(_known(struct), dict):
        return None
    return _known(struct.get(name, struct.get(_OTHER_FIELDS)))


def _known(value: Any) -> Any:
    if isinstance(value, MatlabError):
        raise MatlabError(str(value), value.line)
    return value


def _as_struct(value: Any) -> Any:
    """What a value is once it is given a field."""
    if isinstance(value, MatlabError):
        return {_OTHER_FIELDS: value}
    return {} if isinstance(value, np.ndarray) and not value.size else value


def _with_unknown(value: Any, fields: Sequence[str], why: MatlabError) -> Any:
    if not (fields and isinstance(struct := _as_struct(value), dict)):
        return why
    inner = struct.get(fields[0], struct.get(_OTHER_FIELDS, EMPTY))
    return struct | {fields[0]: _with_unknown(inner, fields[1:], why)}


def _not_followed(word: str, line: int) -> MatlabError:
    return MatlabError(f"{word} is not among the statements that are read", line)


def _function(name: str) -> Any:
    if name not in FUNCTIONS:
        raise MatlabError(not_read(name))
    return FUNCTIONS[name]
