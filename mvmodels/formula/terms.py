"""The parts of a parsed formula."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mvmodels.base.errors import OptionError, listing, suggestion
from mvmodels.formula.tokens import FormulaToken, quote, spell


@dataclass(frozen=True)
class Variable:
    """A column or an expression: `code` is how a formula spells it, `label` how it prints."""

    code: str
    label: str = field(compare=False)

    def __hash__(self) -> int:
        return hash(self.code)

    @classmethod
    def column(cls, name: str) -> "Variable":
        """The variable that is just a column."""
        # Backticks distinguish columns of these names from the rows that anova tables add.
        return cls(quote(name), f"`{name}`" if name in ("Intercept", "Residuals") else name)


def variable_of(tokens: Sequence[FormulaToken]) -> Variable:
    """The variable that some tokens spell."""
    if len(tokens) == 1 and tokens[0].kind in ("name", "quoted"):
        return Variable.column(tokens[0].name)
    code = spell(tokens)
    return Variable(code, code)


@dataclass(frozen=True)
class Term:
    """A product of variables, whose order matters to its name alone."""

    variables: tuple[Variable, ...] = field(compare=False)
    members: frozenset[Variable] = field(init=False, repr=False)

    def __hash__(self) -> int:
        return hash(self.members)

    def __post_init__(self) -> None:
        object.__setattr__(self, "members", frozenset(self.variables))

    @property
    def name(self) -> str:
        """The name as tables print it."""
        return ":".join(variable.label for variable in self.variables) or "Intercept"

    @property
    def code(self) -> str:
        """As a formula spells it."""
        return ":".join(variable.code for variable in self.variables) or "1"

    def times(self, other: "Term") -> "Term":
        """The interaction of two terms."""
        return Term(tuple(dict.fromkeys(self.variables + other.variables)))

    def contains(self, other: "Term") -> bool:
        """Whether `other` is marginal to this term, as ``a`` is to ``a:b``."""
        return other.members < self.members


INTERCEPT = Term(())
STRUCTURES = ("us", "cs", "csh", "ar1", "ar1h", "toep", "toeph", "sp_exp", "diag")


def variables_of(terms: Iterable[Term]) -> tuple[Variable, ...]:
    """Each variable of `terms` once, in order of appearance."""
    return tuple(dict.fromkeys(variable for term in terms for variable in term.variables))


def spell_terms(terms: Iterable[Term]) -> str:
    """A right-hand side that gives exactly `terms`."""
    terms = list(terms)
    codes = [term.code for term in terms if term != INTERCEPT]
    return " + ".join(codes if INTERCEPT in terms else ["0", *codes]) or "1"


@dataclass(frozen=True)
class RandomBlock:
    """``(terms | group)``, or ``(terms || group)`` when not `correlated`.

    ``(1 | a/b)`` is two blocks, whose groups are ``a`` and ``a:b``. A block with a `structure`, as
    in ``us(visit | arm/id)``, describes the errors. Its group is then ``arm:id``, and `strata` is
    ``arm``.
    """

    terms: tuple[Term, ...]
    group: Term
    correlated: bool
    structure: str | None = None
    strata: Term | None = None

    @property
    def subject(self) -> Term:
        """The group without the `strata`."""
        outer = self.strata.members if self.strata else frozenset()
        return Term(tuple(each for each in self.group.variables if each not in outer))

    @property
    def code(self) -> str:
        """As a formula spells it."""
        if self.structure:
            outer = f"{self.strata.code}/" if self.strata else ""
            return f"{self.structure}({self.terms[0].code} | {outer}{self.subject.code})"
        return f"({spell_terms(self.terms)} {'|' if self.correlated else '||'} {self.group.code})"


@dataclass(frozen=True)
class Formula:
    """A formula with `.` and the operators expanded.

    `terms` are in R's order and include `INTERCEPT`, if there is one. `swept` holds the variables
    that only a `.` brought in. Each of `offsets` is spelt ``offset(...)``. A formula
    `is_by_column` if it was made for a matrix, with a term for each column.
    """

    text: str
    left: str
    responses: tuple[Variable, ...]
    terms: tuple[Term, ...]
    random: tuple[RandomBlock, ...] = ()
    swept: frozenset[Variable] = frozenset()
    offsets: tuple[Variable, ...] = ()
    is_by_column: bool = False

    @property
    def has_intercept(self) -> bool:
        """Whether the intercept is among the terms."""
        return INTERCEPT in self.terms

    @cached_property
    def predictors(self) -> tuple[Variable, ...]:
        """The variables of the fixed terms."""
        return variables_of(self.terms)

    @property
    def random_effects(self) -> list[RandomBlock]:
        """The blocks of `random` that are no covariance structure."""
        return [block for block in self.random if not block.structure]

    def is_unnamed(self, variable: Variable) -> bool:
        """Whether only a `.`, on either side, brought the variable in."""
        is_dot_left = self.text.startswith((". ~", ".~"))
        return variable in self.swept or (is_dot_left and variable in self.responses)

    def spell(self, terms: Iterable[Term]) -> str:
        """The formula with other fixed terms."""
        more = [each.code for each in self.offsets] + [block.code for block in self.random]
        right = " + ".join([spell_terms(terms), *more])
        return f"{self.left} ~ {right}".strip()

    def find_term(self, name: object) -> Term:
        """The term called `name`, in whatever order and spacing. None stands for the only term."""
        if name is None:
            if len(terms := [term for term in self.terms if term != INTERCEPT]) == 1:
                return terms[0]
            raise OptionError(f"Name a term. Choose from {listing(x.name for x in terms)}.")

        def key(text: str) -> frozenset[str]:
            return frozenset("".join(text.replace("`", "").split()).split(":"))

        exact = [term for term in self.terms if name in (term.name, term.code)]
        found = exact or [term for term in self.terms if key(term.name) == key(str(name))]
        if not found:
            hint = suggestion(name, (term.name for term in self.terms))
            raise OptionError(f"The model has no term {name!r}. {hint}")
        return found[0]
