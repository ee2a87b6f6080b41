"""The layout of a table: all that must be known to read it without guessing."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bayesmort._core import limits
from bayesmort.data.calendars import Frequency
from bayesmort.data.options import Conventions, HeaderRows, Range
from bayesmort.errors import InputError

Holds = Literal["deaths", "reports", "population", "life table"]
Role = Literal[
    # What dates the rows. `year and week` is as in 2020-W53, and `day and month` as in 3 March.
    "date",
    "year and week",
    "day and month",
    "year",
    "month",
    "week",
    "day",
    # What shows that a week is cut short.
    "first day",
    "days covered",
    # When a count was known.
    "received",
    "delay in periods",
    "delay in days",
    # Numbers.
    "deaths",
    "least deaths",
    "most deaths",
    "population",
    "covariate",
    # A life table's columns, their 95% margins and standard errors, and the deaths of one cause.
    "qx",
    "lx",
    "Lx",
    "mx",
    "ax",
    "ex",
    "qx_moe",
    "ex_moe",
    "qx_se",
    "ex_se",
    "cause_deaths",
    # Labels. A flag can say that a count is suppressed.
    "stratum",
    "flag",
    # What `keep` chooses rows by.
    "measure",
    "version",
    "frequency",
    "ignored",
]
Publisher = Literal[
    "Statistics Canada",
    "Statistics Canada, as displayed",
    "Eurostat",
    "SDMX",
    "CDC",
    "Human Mortality Database, STMF",
    "Human Mortality Database, STMF input",
    "World Mortality Dataset",
]

DATING_ROLES: tuple[Role, ...] = (
    *("date", "year and week", "day and month"),
    *("year", "month", "week", "day"),
)
REPORTING_ROLES: tuple[Role, ...] = ("received", "delay in periods", "delay in days")
LIFE_TABLE_ROLES: tuple[Role, ...] = (
    *("qx", "lx", "Lx", "mx", "ax", "ex"),
    *("qx_moe", "ex_moe", "qx_se", "ex_se"),
)
# These tables are no series of deaths. A "life table" may be the deaths from which to build one.
DEMOGRAPHIC: tuple[Holds, ...] = ("population", "life table")
_ROLES_OF_SEVERAL = ("covariate", "stratum", "flag", "measure", "version", "ignored")

# What a row of a header holds, if not the labels of a stratum.
NAMES, UNUSED = "names", "unused"
# In the meaning of a sub-heading, the key of the stratum whose labels the rows below it have.
ROWS_ARE = "rows"


def _day_of_year(text: str) -> str:
    try:
        return f"{dt.date.fromisoformat(f'2001-{text}'):%m-%d}"
    except ValueError:
        raise ValueError(f"give a month and a day such as 12-31, not {text!r}") from None


class Layout(Conventions):
    """How a table is laid out. `bayesmort.data.layout_files` says what each key means.

    It is a plain value: `detect` makes one, `apply` follows one, and a user can edit one between.
    `reasons` says why each key, or each column's role, was chosen, and changes no reading.
    """

    holds: Holds = "deaths"
    file: str | None = None
    publisher: Publisher | None = None
    adjusted: bool = False

    units: HeaderRows = ()
    label_columns: tuple[Annotated[int, Field(ge=1, le=16_384)], ...] = ()
    header_levels: tuple[str, ...] = ()
    headings: dict[str, dict[str, str]] = Field(default_factory=dict)
    headings_with_totals: tuple[str, ...] = ()
    skip_averages: bool = False

    age_columns: tuple[str, str] | None = None
    age_limit: Literal["width", "last age", "next age"] | None = None
    upper_ages_excluded: tuple[str, ...] = ()
    fill_down: tuple[str, ...] = ()
    keep: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    leave_out: dict[str, tuple[str, ...]] = Field(default_factory=dict)

    columns: dict[str, Role] = Field(default_factory=dict)
    across: Role | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    further_labels: dict[str, dict[str, str]] = Field(default_factory=dict)
    names: dict[str, str] = Field(default_factory=dict)
    totals: dict[str, str] = Field(default_factory=dict)

    year: (
        Annotated[int, Field(ge=limits.FIRST_YEAR, le=limits.LAST_YEAR)] | Literal["title"] | None
    ) = None
    iso_numbers: bool = False
    periods: Frequency | None = None

    counted_on: Annotated[str, AfterValidator(_day_of_year)] | None = None
    multiplier: Annotated[int, Field(ge=1)] | None = None

    unstated_range: Range | None = None
    zeros_shown: bool = False

    reasons: dict[str, str] = Field(default_factory=dict, exclude=True, repr=False)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        roles = [*self.columns.values(), self.across]
        for role in dict.fromkeys(self.columns.values()):
            if role not in (self.counted, *_ROLES_OF_SEVERAL) and roles.count(role) > 1:
                raise ValueError(f"the role {role!r} is given more than once. Give it once")
        if len(self.with_role(self.counted)) > 1 and not self.across:
            raise ValueError(
                f"several columns are {self.counted}. Ignore all but one, or say in `across` "
                "what their headers are"
            )
        if self.across not in (None, "stratum", *DATING_ROLES, *REPORTING_ROLES):
            raise ValueError(f"headers cannot be {self.across!r}. Give a period, or 'stratum'")
        if self.label_columns and not self._has_levels():
            raise ValueError(
                f"header_levels needs an entry for each row of the header, and {NAMES!r} once"
            )
        if bool(self.age_columns) != bool(self.age_limit):
            raise ValueError("age_columns and age_limit go together. Give both, or neither")
        return self

    @property
    def counted(self) -> Role:
        """The role of the counts, which may be in many columns."""
        return "population" if self.holds == "population" else "deaths"

    def _has_levels(self) -> bool:
        rows = sum(map(len, self.header))
        return len(self.header_levels) == rows and self.header_levels.count(NAMES) == 1

    def with_role(self, *roles: Role) -> list[str]:
        """Return the columns that have any of some roles."""
        return [header for header, role in self.columns.items() if role in roles]

    def column(self, role: Role) -> str | None:
        """Return the column that has a role, if one does."""
        return next(iter(self.with_role(role)), None)


def misfit(name: str, difference: str) -> InputError:
    """Return the error for a table that differs from its layout."""
    return InputError(
        f"{name} does not fit its layout: {difference}. Edit the layout, or save a new one with "
        "`bayesmort inspect FILE --save-layout NEW.toml`."
    )
