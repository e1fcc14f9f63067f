"""MATLAB's statements and expressions as trees. Each is a tuple that starts with its kind."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from droopline.io.networks.matlab.tokens import MatlabError, Token, could_change_case, tokens
from droopline.io.vocabulary import data_file

Tree = tuple[Any, ...]

WORDS = data_file("networks/matlab/words.toml")
_LEVEL_OF = {mark: level for level, marks in enumerate(WORDS["operators"]) for mark in marks}
_BLOCK_ENDS, _NOT_FOLLOWED = tuple(WORDS["block_ends"]), WORDS["not_followed"]
_SIGNS = ("+", "-", "~", "!")
_SEPARATORS = (";", ",", "\n")
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class Statement(NamedTuple):
    line: int
    tree: Tree


def parse(text: str) -> tuple[list[str], list[Statement]]:
    """A function's results (a script has none), and its statements. Raises MatlabError."""
    parser = _Parser(text)
    try:
        return parser.program()
    except RecursionError:
        raise MatlabError("it is nested too deeply", parser.next.line) from None


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens, self._at = list(tokens(text)), 0

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def program(self) -> tuple[list[str], list[Statement]]:
        for at, token in enumerate(self._tokens):
            if token.text in WORDS["run_text"] and self._tokens[at - 1].kind != ".":
                raise could_change_case(token.text, token.line)
        self._skip_separators()
        is_function = self.next.text == "function"
        results = self._heading()[0] if is_function else []
        body = self._block()
        is_open = is_function and not self._function_ends()
        while self.next.text == "function":
            line, (_, name) = self.next.line, self._heading()
            self._block()
            if self._function_ends() and is_open:
                raise MatlabError("a function within another could change the case", line)
            # It hides any function of that name that we know.
            unread = "unread", f"the file's own function {name[:40]} is not read", line
            body.insert(0, Statement(line, ("=", ("name", name), unread)))
        if self.next.kind:
            raise self._unexpected()
        return results, body

    def _heading(self) -> tuple[list[str], str]:
        """A function's results, and the start of its name, which is often not a legal one."""
        words = self._tokens[self._at + 1 : self._end_of_statement(())]
        self._at += 1 + len(words)
        kinds = [word.kind for word in words]
        split = kinds.index("=") if "=" in kinds else -1
        results = [word.text for word in words[: max(split, 0)] if word.kind == "name"]
        return results, "".join(word.text for word in words[split + 1 : split + 2])

    def _function_ends(self) -> bool:
        if ends := self.next.text in ("end", "endfunction"):
            self._take()
            self._skip_separators()
        return ends

    def _end_of_statement(self, words: tuple[str, ...] = _BLOCK_ENDS) -> int:
        at, depth = self._at, 0
        while (token := self._tokens[at]).kind:
            is_word = token.text in words and self._tokens[at - 1].kind != "."
            if not depth and (token.kind in _SEPARATORS or is_word):
                break
            at, depth = at + 1, depth + _DEPTH.get(token.kind, 0)
        return at

    def _take(self, kind: str | None = None) -> Token:
        if kind not in (None, self.next.kind):
            raise self._unexpected()
        taken = self.next
        self._at += bool(taken.kind)
        return taken

    def _unexpected(self) -> MatlabError:
        what = repr(self.next.text[:20]) if self.next.text.strip() else "the end of the line"
        return MatlabError(f"{what} is not expected there", self.next.line)

    def _skip_separators(self) -> None:
        while self.next.kind in _SEPARATORS:
            self._take()

    def _block(self) -> list[Statement]:
        body = []
        self._skip_separators()
        while self.next.kind and self.next.text not in _BLOCK_ENDS:
            body.append(Statement(self.next.line, self._statement()))
            if self.next.kind not in _SEPARATORS and self.next.text not in _BLOCK_ENDS:
                raise self._unexpected()
            self._skip_separators()
        return body

    def _statement(self) -> Tree:
        first = self.next
        if first.text in ("if", "for", *_NOT_FOLLOWED):
            tree = {"if": self._choice, "for": self._loop}.get(first.text, self._other_block)()
            if self.next.text not in ("end", f"end{first.text}", f"end_{first.text}_catch"):
                raise MatlabError(f"its {first.text} has no end", first.line)
            self._take()
            return tree
        if first.text in ("return", "break", "continue"):
            return (self._take().text,)
        is_command = first.kind == self._tokens[self._at + 1].kind == "name"  # As: save case.mat
        end = self._end_of_statement(() if is_command else _BLOCK_ENDS)
        words = self._tokens[self._at : end]
        if first.text in ("clear", "clearvars", "global", "persistent"):
            self._at = end
            return _declaration(words)
        fault = None
        try:
            target = self._expression()
            if self.next.kind == "=":
                self._take()
                source = self._expression()
                if self._at == end:
                    return "=", target, source
            if self._at != end:
                raise self._unexpected()
        except MatlabError as error:
            fault = error
        self._at = end
        return _outline(words, fault)

    def _other_block(self) -> Tree:
        word, body = self._take().text, []
        if word == "parfor":
            self._at -= 1
            return "block", word, [Statement(self.next.line, self._loop())]
        if word != "try":
            self._expression()
        body += self._block()
        while self.next.text in _NOT_FOLLOWED[word]:
            part = self._take()
            if part.text == "case":
                self._expression()
            elif part.text == "catch" and self._end_of_statement() == self._at + 1:
                caught = "name", self._take("name").text
                body.append(Statement(part.line, ("=", caught, ("value", ""))))
            body += self._block()
        return "block", word, body

    def _choice(self) -> Tree:
        branches: list[tuple[Tree, list[Statement]]] = []
        while self.next.text == ("elseif" if branches else "if"):
            self._take()
            branches.append((self._expression(), self._block()))
        if self.next.text == "else":
            self._take()
            branches.append((("value", np.ones((1, 1))), self._block()))
        return "if", branches

    def _loop(self) -> Tree:
        self._take()
        name = self._take("name").text
        self._take("=")
        return "for", name, self._expression(), self._block()

    def _expression(self, loosest: int = 0) -> Tree:
        left = self._signed()
        while (level := _LEVEL_OF.get(self.next.kind, -1)) >= loosest:
            mark, right = self._take().kind, self._expression(level + 1)
            if mark == ":" and self.next.kind == ":":
                self._take()
                left = "range", left, right, self._expression(level + 1)
            elif mark == ":":
                left = "range", left, ("value", np.ones((1, 1))), right
            else:
                left = "operator", mark, left, right
        return left

    def _signed(self, exponent: bool = False) -> Tree:
        if self.next.kind in _SIGNS:
            mark = self._take().kind
            if mark == "~" and self.next.kind in (",", "]"):  # A result that is not wanted.
                return "name", mark
            return "sign", mark, self._signed(exponent)
        tree = self._postfix()
        while not exponent and self.next.kind in ("^", ".^", "'", ".'"):
            mark = self._take().kind
            if "'" in mark:
                tree = "transpose", tree
            else:
                tree = "operator", mark, tree, self._signed(exponent=True)
        return tree

    def _postfix(self) -> Tree:
        tree = self._primary()
        while self.next.kind in (".", "(", "{"):
            if (mark := self._take().kind) == ".":
                tree = "field", tree, self._take("name").text
                continue
            arguments: list[Tree] = []
            while self.next.kind not in (")", "}"):
                if arguments:
                    self._take(",")
                is_colon = self.next.kind == ":"
                arguments.append((self._take().kind,) if is_colon else self._expression())
            self._take()
            tree = "index" if mark == "(" else "cell", tree, arguments
        return tree

    def _primary(self) -> Tree:
        if self.next.kind not in ("number", "row", "text", "name", "(", "[", "{"):
            raise self._unexpected()
        kind, text, _ = self._take()
        if kind in ("number", "row"):
            cells = text.lower().replace("d", "e").replace(",", " ").split()
            return "value", np.array([cells], dtype=float)
        if kind == "text":
            return "value", text[1:-1].replace(text[0] * 2, text[0])
        if kind == "name":
            return "name", text
        if kind == "(":
            tree = self._expression()
            self._take(")")
            return tree
        return kind, self._rows()

    def _rows(self) -> list[tuple[int, list[Tree]]]:
        """Each row of a table, with its line."""
        rows = []
        self._skip_separators()
        while self.next.kind not in ("]", "}"):
            line, cells = self.next.line, []
            while self.next.kind not in (";", "\n", "]", "}"):
                cells.append(self._expression())
                if self.next.kind not in (";", "\n", "]", "}"):
                    self._take(",")
            rows.append((line, cells))
            self._skip_separators()
        self._take()
        return rows


def _outline(words: list[Token], fault: MatlabError | None) -> Tree:
    """A statement with no =, or one whose parsing ended at `fault`, as far as what it changes.

    Raises `fault` if even that cannot be told.
    """
    kinds = [word.kind for word in words]
    if fault is None:
        name = words[0].text
        return ("call", name, kinds[1:] not in ([], ["(", ")"]), "") if kinds[0] == "name" else ()
    # In Octave, both = and ++ can change a variable from within an expression.
    if kinds.count("=") > 1 or {("+", "+"), ("-", "-")} & set(pairwise(kinds)):
        raise fault
    if "=" not in kinds:
        if kinds[0] != "name":
            raise fault
        return "call", words[0].text, True, str(fault)
    before = kinds[: kinds.index("=")]
    if sum(_DEPTH.get(kind, 0) for kind in before) or kinds[0] not in ("name", "["):
        raise fault
    if kinds[0] == "[":
        starts = [at for at in range(1, len(before)) if kinds[at - 1] in ("[", ",")]
    elif kinds[1] == "name":  # Not an assignment, but a command or a block that is not known.
        raise fault
    else:
        starts = [0]
    targets = []
    for start in starts:
        target: Tree = "name", words[at := start].text
        while kinds[at + 1 : at + 3] == [".", "name"]:
            target = "field", target, words[at := at + 2].text
        targets.append(target)
    return "=", ("[", [(words[0].line, targets)]), ("unread", str(fault), fault.line)


def _declaration(words: list[Token]) -> Tree:
    """A global or a clear. The latter has patterns of names, and whether those are the kept."""
    first, *rest = words
    if first.text in ("global", "persistent"):
        return "global", [word.text for word in rest if word.kind == "name"]
    keeps = [word.text for word in rest[:2]] in (["-", "except"], ["-", "x"])
    allowed = ("(", "text", ",", ")") if rest and rest[0].kind == "(" else ("name", "text", "*")
    patterns: list[str] = []
    for word in rest[2 * keeps :]:
        name = word.text.strip("'\"")
        if word.kind not in allowed or name.startswith("-"):
            raise MatlabError(f"this form of {first.text} is not read", first.line)
        if word.kind == "*" and patterns:
            patterns[-1] += "*"
        elif word.kind in ("name", "text", "*"):
            patterns.append(name)
    is_all = patterns in ([], ["all"], ["variables"], ["classes"])
    return "clear", ["*"] if is_all else patterns, keeps
