"""An engine is a table of rules: one for each form, and one for each primitive."""

from collections.abc import Callable
from typing import TypeVar, cast

Key = TypeVar("Key")
Result = TypeVar("Result")
Rule = TypeVar("Rule", bound=Callable[..., object])


class Rules(dict[Key, Callable[..., Result]]):
    """Functions by what they are the rule for. Nothing has a default rule."""

    def of(self, *keys: Key) -> Callable[[Rule], Rule]:
        """Decorates the rule for each of `keys`."""

        def enter(rule: Rule) -> Rule:
            for key in keys:
                assert key not in self, f"{key} has two rules"
                self[key] = cast(Callable[..., Result], rule)
            return rule

        return enter
