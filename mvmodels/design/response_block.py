"""Read the thousands of responses of ``. ~ x`` as one matrix.

The formula layer spends some 30 µs on each variable, which is far more than its fit takes.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mvmodels.base.errors import FormulaError, listing
from mvmodels.base.values import Numbers
from mvmodels.design.design import Design
from mvmodels.design.encoders import Encoder
from mvmodels.formula.expressions.expression import Expression
from mvmodels.formula.expressions.syntax import Node
from mvmodels.formula.frames import Source
from mvmodels.formula.parser import columns_read
from mvmodels.formula.terms import Formula, Variable
from mvmodels.formula.tokens import quote

_FEWEST_COLUMNS = 200


@dataclass(frozen=True, eq=False)
class Block(Variable):
    """Several numeric columns as one variable."""

    names: tuple[str, ...]


class BlockExpression(Expression):
    """The columns of a `Block`, read together."""

    def __init__(self, block: Block) -> None:
        self.variable, self._columns, self.tree = block, block.names, Node("column", block.label)
        self.borrowed, self.learned, self.types = {}, {}, {}
        self.bare_column = self._training_rows = None

    def _names(self, skip: Any = ()) -> list[str]:
        return list(self._columns)

    def learn(self, source: Source, *arguments: Any, **options: Any) -> Numbers:
        """The columns as a matrix. There is nothing to learn from the training rows."""
        return Numbers(source.numbers(self._columns), self._columns)

    apply = learn


def parse_with_block(
    text: str,
    source: Source,
    reserved: Collection[str],
    base: Formula | None,
    parse: Callable[[str, Collection[str], Collection[str], Formula | None], Formula],
) -> Formula:
    """`parse` the text, with a `Block` for a dot on the left that stands for many columns."""
    left, _, right = (side.strip() for side in text.partition("~"))
    if base is not None and isinstance(block := base.responses[0], Block):
        if left not in (".", ""):
            base = replace(base, left=f"cbind({', '.join(map(quote, block.names))})")
        elif both := sorted(
            {v.label for v in parse(text, source, reserved, base).predictors} & {*block.names}
        ):
            raise FormulaError(f"{listing(both)} cannot stand on both sides of the formula.")
    elif base is None and left == "." and source.frame.shape[1] > _FEWEST_COLUMNS:
        read = columns_read(right, source)
        taken = {*(read or ()), *reserved}
        names = tuple([name for name in source if name not in taken])
        if read is not None and len(names) > _FEWEST_COLUMNS and source.are_numbers(names):
            found = parse(f"~ {right}", read, reserved, None)
            responses = (Block(".", "the responses", names),)
            return replace(found, text=f". {found.text}", left=".", responses=responses)
    return parse(text, source, reserved, base)


def with_responses(design: Design, positions: list[int]) -> Design:
    """The design of some of the responses, on the same rows."""
    every = design.response_names
    block = Block(".", "the responses", tuple(every[at] for at in positions))
    value = Numbers(design.observed()[:, positions], block.names)
    encoder = Encoder(BlockExpression(block), value.take(np.arange(0)))
    formula = replace(design.formula, responses=(block,))
    recipe = replace(
        design.recipe, formula=formula, encoders={**design.recipe.encoders, block: encoder}
    )
    return replace(design, recipe=recipe, values={**design.values, block: value})
