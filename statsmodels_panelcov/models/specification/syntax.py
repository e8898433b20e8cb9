"""The parts of a formula: "outcome ~ regressors | effects | instrumented ~ instruments"."""

from __future__ import annotations

import ast
import re
from typing import Any, NamedTuple

import patsy
from patsy.parse_formula import parse_formula

from ..._errors import PanelCovError, listing, warn
from ...structure.spec import bare

#: A product of factors, each given by its code. The intercept has none.
Term = tuple[str, ...]

_EFFECT = re.compile(r"(?P<groups>[^\[\]]+?)\s*(\[\[(?P<only>.+)\]\]|\[(?P<slopes>.+)\])?")


class EffectTerm(NamedTuple):
    """`a^b[x, z]`: the columns that make the groups, the slopes, and whether there is a level."""

    columns: list[str]
    slopes: list[str]
    level: bool = True


class Parsed(NamedTuple):
    """A formula's parts. `regression` is the text of the outcome and all the regressors."""

    outcome: str
    regressors: list[Term]
    effects: list[EffectTerm]
    instruments: list[Term] | None
    regression: str


def parse(formula: object) -> Parsed:
    """Read a formula in patsy's syntax, with fixest's for effects and instruments."""
    if not isinstance(formula, str):
        raise PanelCovError(f"The formula {formula!r:.80} is not valid. Write it as 'y ~ x + z'.")
    main, *rest = split(formula, "|")
    stage = split(rest.pop(), "~") if rest and len(split(rest[-1], "~")) == 2 else None
    sides = split(main, "~")
    if len(rest) > 1 or any(len(split(part, "~")) > 1 for part in rest):
        raise PanelCovError(
            f"The formula {formula!r} has too many parts. Write it as "
            "'y ~ x | firm + year | price ~ cost', with the effects and the instruments optional."
        )
    if (
        len(sides) != 2
        or not sides[0]
        or (len(split(sides[0], "+")) > 1 and len(split(sides[0], "-")) == 1)
    ):
        raise PanelCovError(f"The formula {formula!r} needs one outcome. Write 'y ~ x + z'.")
    outcome, regressors, instruments = _outcome(sides[0]), terms_of(sides[1]), None
    if stage is not None:
        inside, outside = ([term for term in terms_of(side) if term] for side in stage)
        if twice := [":".join(term) for term in inside if term in regressors + outside]:
            raise PanelCovError(
                f"{listing(twice)} is instrumented, and is also among the exogenous regressors or "
                "the instruments. List it only before the last '~'."
            )
        instruments = list(dict.fromkeys(regressors + outside))
        regressors, main = regressors + inside, f"{main} + {stage[0]}"
    effects = [
        _effect(text) for part in rest for text in split(part, "+") if text not in ("0", "1")
    ]
    return Parsed(outcome, regressors, effects, instruments, main if "|" in formula else formula)


def terms_of(text: str) -> list[Term]:
    """Read the right side of a formula. A "~" may come before it."""
    if len(split(text, "|")) > 1:
        raise PanelCovError(f"{text!r} cannot have a '|'. List its terms with '+'.")
    try:
        found = patsy.ModelDesc.from_formula(text).rhs_termlist
    except (patsy.PatsyError, SyntaxError) as error:
        raise PanelCovError(f"The formula cannot be read: {error}\nWrite 'y ~ x + z'.") from None
    if "*" in text or "-" in text:
        _warn_of_idle_operators(parse_formula(text).args[-1])
    return [tuple(factor.name() for factor in term.factors) for term in found]


def split(text: str, mark: str) -> list[str]:
    """Split at a character, outside all brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for char in text:
        if quote or char in "'\"`":
            quote = "" if char == quote else quote or char
        else:
            depth += (char in "([{") - (char in ")]}")
        if char == mark and not depth and not quote:
            parts.append("")
        else:
            parts[-1] += char
    return [part.strip() for part in parts]


def follows_time(formula: object) -> bool:
    """Say whether a formula looks at other rows."""
    text = " ".join(map(str, formula)) if isinstance(formula, list | tuple) else formula
    return isinstance(text, str) and bool(re.search(r"(?<![\w.])(lag|lead|diff)\s*\(", text))


def mentions(term: str, expression: str) -> bool:
    """Say whether an expression occurs in a term, as `y` does in `lag(y, 2):x`."""
    try:
        wanted = ast.dump(ast.parse(expression, mode="eval").body)
        tree = ast.parse(term.replace(":", "*"), mode="eval")
    except SyntaxError:
        return term == expression
    return any(ast.dump(node) == wanted for node in ast.walk(tree))


def _outcome(text: str) -> str:
    """The left side is arithmetic, as in R. patsy would read "y - lag(y)" as y."""
    arithmetic = any(len(split(text, mark)) > 1 for mark in "-*/")
    return patsy.EvalFactor(f"I({text})" if arithmetic else text).name()


def _effect(text: str) -> EffectTerm:
    match = _EFFECT.fullmatch(text)
    groups = (
        []
        if match is None
        else [n for part in split(match["groups"], "^") for n in split(part, ":")]
    )
    if match is None or not all(groups):
        raise PanelCovError(
            f"The effect {text!r} cannot be read. Write column names after '|', as in "
            "'firm + industry^year + state[trend]'."
        )
    slopes = match["only"] or match["slopes"]
    return EffectTerm(
        [bare(name) for name in groups], split(slopes, ",") if slopes else [], not match["only"]
    )


def _warn_of_idle_operators(node: Any) -> None:
    """Catch "x**2" and "x - lag(x)", which in a formula are just x."""
    if node.type in ("**", "-") and len(node.args) == 2:
        left, right = node.args
        idle = left.type == "PYTHON_EXPR"
        if node.type == "-":
            idle = (
                right.type == "PYTHON_EXPR" and right.token.extra not in left.origin.relevant_code()
            )
        if idle:
            code = node.origin.relevant_code().split("+")[-1].strip()
            warn(
                f"In a formula, {node.type} acts on terms, so in {code!r} it does nothing. For "
                f"arithmetic, write I({code})."
            )
    for child in node.args:
        _warn_of_idle_operators(child)
