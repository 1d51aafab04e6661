"""Parsing a model formula, and finding the columns that it uses."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Hashable
from typing import Any

from iccstats._arguments import suggestion
from iccstats._data.read.frames import Frame, as_frame
from iccstats._notes import listing

_RANDOM_EFFECT = re.compile(r"[~+]\s*\([^()]*\|[^()]*\)")  # as lme4's "+ (1 | group)"
# C(x), a comparison with a string, or x.isin(...).
_CATEGORICAL_USE = re.compile(r"""\bC\(|[=!]=\s*['"]|['"]\s*[=!]=|\.isin\(""")
_STRING = r"""'[^']*'|"[^"]*\""""
# These two also match string literals, outside group 1, so that a substitution can skip them.
_QUOTED = re.compile(rf"`([^`]+)`|{_STRING}")
_WORD = re.compile(rf"(?<![\w.])(\w+)|{_STRING}")


class Formula:
    """A parsed formula. `sides` holds formulaic's terms: the left side, if any, and the right.

    In formulaic, a term such as `a:log(b)` is a product of factors. A factor is a "lookup" (a bare
    column name), a "literal" (such as 1) or Python code. formulaic strips the punctuation from
    names in backticks, which can make two of them equal, so each is first given a unique alias.
    """

    def __init__(self, text: Any) -> None:
        import formulaic
        from formulaic.errors import FormulaicError

        if not isinstance(text, str) or "~" not in text:
            raise ValueError(f'formula must read like "weight ~ sex"; got {text!r}.')
        self.text, self._names = text, dict[str, str]()
        plain = _QUOTED.sub(lambda found: self._alias(found[1]) if found[1] else found[0], text)
        if _RANDOM_EFFECT.search(plain):
            raise ValueError(
                f"The formula {text!r} holds a random effect. List the fixed effects only, and "
                "name the groups with groups=."
            )
        if re.search(r"[~+]\s*\.\s*($|[-+])", plain):
            raise ValueError(
                f"The formula {text!r} has a dot for all other columns, which is not supported. "
                "Name them."
            )
        try:
            parsed: Any = formulaic.Formula(plain)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"The formula {text!r} cannot be read: {error}") from None
        self.sides = [parsed.lhs, parsed.rhs] if hasattr(parsed, "lhs") else [parsed]
        if not all(isinstance(side, formulaic.SimpleFormula) for side in self.sides):
            raise ValueError(f"The formula {text!r} has several parts. Give it one ~ and no |.")

    def _alias(self, name: str) -> str:
        """A Python identifier for a column, which clashes with nothing else in the formula."""
        from formulaic.transforms import TRANSFORMS

        normalised = unicodedata.normalize("NFKC", name)  # as Python does to identifiers
        letters = (c if f"_{c}".isidentifier() else "_" for c in normalised)
        alias = re.sub(r"^(?=\d)", "_", "".join(letters))
        if alias == name and not keyword.iskeyword(name):
            return name
        taken = {*re.findall(r"\w+", self.text), *TRANSFORMS, *keyword.kwlist}
        while alias in taken or self._names.get(alias, name) != name:
            alias += "_"
        self._names[alias] = name
        return alias

    def label(self, factor: Any) -> str:
        """A factor as the user wrote it."""
        if factor.eval_method.value == "lookup":
            return self._names.get(factor.expr, str(factor.expr))
        return _WORD.sub(
            lambda word: f"`{self._names[word[1]]}`" if word[1] in self._names else word[0],
            factor.expr,
        )

    def covariates(self) -> tuple[str, ...]:
        """The terms on the right as the user wrote them, without the intercept."""
        terms = (
            [self.label(each) for each in term.factors if each.eval_method.value != "literal"]
            for term in self.sides[-1]
        )
        return tuple(":".join(labels) for labels in terms if labels)

    def bare_columns(self) -> list[Hashable]:
        """The columns on the right that stand for themselves, and not in a call or a comparison."""
        factors = (factor for term in self.sides[-1] for factor in term.factors)
        return [self.label(each) for each in factors if each.eval_method.value == "lookup"]

    def columns(self, factor: Any, frame: Frame) -> dict[str, Hashable]:
        """The columns that a factor uses, by the identifier or the string that stands for each."""
        if factor.eval_method.value == "lookup":
            frame.require(self.label(factor), "formula")
            return {factor.expr: self.label(factor)}
        tree = ast.parse(factor.expr, mode="eval")
        functions, found = function_names(tree), dict[str, Hashable]()
        for node in sorted(ast.walk(tree), key=lambda node: getattr(node, "col_offset", 0)):
            if isinstance(node, ast.Name) and node not in functions:
                found[node.id] = self._names.get(node.id, node.id)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
                name = getattr(node.args[0], "value", None)
                frame.require(name, "formula")
                found[repr(name)] = name
        for alias in found.keys() & self._names.keys():
            frame.require(found[alias], "formula")
        return {word: name for word, name in found.items() if name in frame}

    def used(
        self, frame: Frame, sides: slice = slice(None), as_labels: bool = False
    ) -> list[Hashable]:
        """The columns that these sides use; with `as_labels`, those that they treat as labels."""
        factors = (factor for side in self.sides[sides] for term in side for factor in term.factors)
        chosen = (f for f in factors if not as_labels or _CATEGORICAL_USE.search(f.expr))
        return list(dict.fromkeys(n for f in chosen for n in self.columns(f, frame).values()))


def function_names(tree: ast.AST) -> list[ast.Name]:
    """The names that stand for a function or a module, even if a column has that name too."""
    from formulaic.transforms import TRANSFORMS

    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            found.append(node.func)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            name = node.value.id
            if name in ("np", "contr") and hasattr(TRANSFORMS[name], node.attr):
                found.append(node.value)
    return found


def response_of(text: Any, X: Any) -> Hashable | None:
    """A column that the left side of the formula uses, if it has a left side."""
    formula = Formula(text)
    if len(formula.sides) == 1:
        return None
    frame = require_frame(as_frame(X))
    if names := formula.used(frame, slice(1)):
        return names[0]
    raise ValueError(
        f"The left side of {text!r} uses none of the columns {listing(frame.columns, 20)}."
        + suggestion(text.partition("~")[0], frame.columns)
    )


def split_response(text: Any) -> tuple[Any, bool]:
    """Drop the left side if it is a bare column name. Also say whether a left side remains."""
    if text is None or len((formula := Formula(text)).sides) == 1:
        return text, False
    factors = [factor for term in formula.sides[0] for factor in term.factors]
    if len(factors) > 1 or factors[0].eval_method.value != "lookup":
        return text, True
    masked = _QUOTED.sub(lambda found: "_" * len(found[0]), text)  # a quoted name may contain ~
    return text[masked.index("~") :], False


def require_frame(frame: Frame | None) -> Frame:
    """Refuse input without columns."""
    if frame is None:
        raise ValueError("Covariates are read from columns, so X must be a data frame.")
    return frame
