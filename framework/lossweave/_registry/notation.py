"""Plugins written as text, such as `pairwise(clayton(rotation=90))`. Nothing is executed."""

import ast
from collections.abc import Sequence
from typing import cast

from lossweave._base.errors import LossweaveError
from lossweave._interfaces.plugin import Plugin
from lossweave._registry.discovery import KINDS, P, create, registered


def as_plugin(value: object, base: type[P]) -> P:
    """Accept a plugin as an instance or as text. Use it for options that hold a plugin.

    Args:
        value: An instance, or text such as `"clayton(rotation=90)"`.
        base: The interface that it must have, such as `Copula`.

    Returns:
        The instance.
    """
    kinds = [each.kind for each in KINDS if issubclass(each, base) or issubclass(base, each)]
    if isinstance(value, str):
        try:
            node = ast.parse(value.strip(), mode="eval").body
        except (SyntaxError, ValueError):
            raise _unreadable(value) from None
        return cast(P, _plugin(node, _unambiguous(node, kinds)))
    if isinstance(value, base):
        return value
    if isinstance(value, type) and issubclass(value, base):
        raise LossweaveError(f"Give an instance, {value.__name__}(), not the class.")
    hint = " Put a copula in a structure, such as Pairwise." if kinds == ["structure"] else ""
    raise LossweaveError(f"{value!r} is not a {' or '.join(kinds)}.{hint}")


def _unambiguous(node: ast.expr, kinds: Sequence[str]) -> Sequence[str]:
    """The kinds that may stand in one place, unless two of them have a plugin of this name."""
    name = ast.unparse(node.func if isinstance(node, ast.Call) else node)
    if len(kinds) > 1 and all(name in registered(kind) for kind in kinds):
        raise LossweaveError(
            f"There is a {' and a '.join(kinds)} named {name!r}. Give an instance, or rename one."
        )
    if len(kinds) > 1 and name.isidentifier() and not any(name in registered(k) for k in kinds):
        names = [each for kind in kinds for each in registered(kind)]
        raise LossweaveError(f"There is no {kinds[0]} named {name!r}. Choose from {names}.")
    return kinds


def _unreadable(text: str) -> LossweaveError:
    return LossweaveError(
        f"Cannot read {text!r}. Write a plugin's name with any options in brackets, "
        "such as cross_classified(gamma, link=inverse)."
    )


def _plugin(node: ast.expr, kinds: Sequence[str]) -> Plugin:
    """A plugin of the first of these kinds that has its name."""
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if not isinstance(call.func, ast.Name) or any(keyword.arg is None for keyword in call.keywords):
        raise _unreadable(ast.unparse(node))
    name = call.func.id
    kind = next((kind for kind in kinds if name in registered(kind)), kinds[0])
    # A family may share its name with a copula, as Student's and Gumbel's distributions do.
    inner = [
        "family" if kind in ("marginal", "forecaster") else "copula",
        *(base.kind for base in KINDS),
    ]
    options = {str(keyword.arg): _value(keyword.value, inner) for keyword in call.keywords}
    return create(kind, name, *(_value(each, inner) for each in call.args), **options)


def _value(node: ast.expr, kinds: Sequence[str]) -> object:
    if isinstance(node, ast.Call):
        return _plugin(node, kinds)
    if isinstance(node, ast.Name):
        return {"true": True, "false": False}.get(node.id, node.id)
    if isinstance(node, ast.List | ast.Tuple):
        return tuple(_value(each, kinds) for each in node.elts)
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise _unreadable(ast.unparse(node)) from None
