"""Find a grouping factor by its name, with its variables in any order."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from mvmodels.base.errors import suggestion
from mvmodels.design.groupings import Grouping

Order = Sequence[int] | None


def find_grouping(groupings: Sequence[Grouping], name: object) -> tuple[int, Order] | None:
    """The grouping called `name`, and the order in which `name` lists its variables."""
    names = [grouping.name for grouping in groupings]
    if name in names:
        return names.index(str(name)), None
    parts = [part.strip() for part in str(name).split(":")]
    for position, grouping in enumerate(groupings):
        labels = [variable.label for variable in grouping.term.variables]
        if sorted(parts) == sorted(labels):
            return position, [labels.index(part) for part in parts]
    return None


class ByGroup(dict[str, pd.DataFrame]):
    """A frame for each grouping factor. It also finds ``a:b`` under lme4's name for it, ``b:a``."""

    def __init__(
        self, groupings: Sequence[Grouping], build: Callable[[int, Order], pd.DataFrame]
    ) -> None:
        super().__init__({each.name: build(k, None) for k, each in enumerate(groupings)})
        self._groupings, self._build = groupings, build

    def __missing__(self, name: str) -> pd.DataFrame:
        if (found := find_grouping(self._groupings, name)) is None:
            raise KeyError(f"There is no grouping factor {name!r}. {suggestion(name, self)}")
        return self._build(*found)

    def __contains__(self, name: object) -> bool:
        return find_grouping(self._groupings, name) is not None

    def get(self, name: str, default: Any = None) -> Any:
        """The frame of this factor, or else `default`."""
        return self[name] if name in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
