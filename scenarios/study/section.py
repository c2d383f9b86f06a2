"""What all sections of a study file share: value types, and errors worded for people."""

from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from scenarios.errors import suggest

# The upper limit keeps every product of two inputs far from overflow.
Number: TypeAlias = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
NonNegative: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Positive: TypeAlias = Annotated[float, Field(strict=True, gt=0, le=1e12)]
Share: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=1)]
Probability: TypeAlias = Annotated[float, Field(strict=True, gt=0, lt=1)]
Whole: TypeAlias = Annotated[int, Field(strict=True, ge=0, le=2**53)]
Count: TypeAlias = Annotated[int, Field(strict=True, ge=1, le=10**9)]
Flag: TypeAlias = Annotated[bool, Field(strict=True)]

_BY_SHAPE = Discriminator(lambda value: "#list" if isinstance(value, list | tuple) else "#one")
_ONE = Tag("#one")
_LIST = Tag("#list")
Amounts: TypeAlias = Annotated[
    Annotated[NonNegative, _ONE] | Annotated[tuple[NonNegative, ...], _LIST], _BY_SHAPE
]
Numbers: TypeAlias = Annotated[
    Annotated[Number, _ONE] | Annotated[tuple[Number, ...], _LIST], _BY_SHAPE
]
Bus: TypeAlias = Annotated[  # its number, or its name in the grid's file
    Annotated[Whole, _ONE] | Annotated[str, Tag("#name")],
    Discriminator(lambda value: "#name" if isinstance(value, str) else "#one"),
]
Probabilities: TypeAlias = Annotated[
    Annotated[Probability, _ONE] | Annotated[tuple[Probability, ...], _LIST], _BY_SHAPE
]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        protected_namespaces=(),  # Or pydantic 2.9 warns about the key model_margin.
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key, value in data.items():
                if key not in cls.model_fields and not cls.takes(key, value):
                    raise fault(key, f"unknown key; {suggest(key, cls.model_fields)}")
        return data

    @classmethod
    def takes(cls, key: str, value: object) -> bool:
        """Whether a key that is no field is allowed."""
        return False


def fault(key: str, problem: str) -> PydanticCustomError:
    """An error to raise in a section's validator, about one of its keys."""
    return PydanticCustomError("fault", "{problem}", {"key": key, "problem": problem})


_FIXES = {
    "float_type": "write a number, without quotes or unit",
    "int_type": "write a whole number, without quotes",
    "bool_type": "write true or false",
    "string_type": "write text in quotes",
    "tuple_type": "write a list in [brackets], or repeat a table as [[name]]",
    "model_type": "write a table with a [heading]",
    "dict_type": "write a table with a [heading]",
    "finite_number": "write a finite number",
    "greater_than": "it must be above {gt:g}",
    "greater_than_equal": "it must be at least {ge:g}",
    "less_than": "it must be below {lt:g}",
    "less_than_equal": "it must be at most {le:g}",
    "literal_error": "use {expected}",
    "too_short": "give at least {min_length} value(s)",
}


def describe(error: ErrorDetails) -> tuple[str, str]:
    """The place in the file, with lists counted from 1, and the fault with its fix."""
    context = error.get("ctx", {})
    path = [*error["loc"], *([context["key"]] if error["type"] == "fault" else [])]
    place = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}"
        for part in path
        if part not in ("#one", "#list", "#name", "by_element")
    ).lstrip(".")
    if error["type"] == "fault":
        return place, error["msg"]
    if error["type"] == "missing":
        return place, "is missing; add it"
    fix = _FIXES[error["type"]].format(**context) if error["type"] in _FIXES else error["msg"]
    if "epsilon" in path or "beta" in path:
        fix = "give a number between 0 and 1, such as " + ("1e-4" if "beta" in path else "0.1")
    shown = repr(error["input"])
    return place, f"is {shown if len(shown) < 40 else shown[:36] + ' …'}; {fix}"
