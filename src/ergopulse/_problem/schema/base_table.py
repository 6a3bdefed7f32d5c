"""The base of the problem's tables: immutable, strict, and clear about what is wrong."""

import json
import math
from collections.abc import Iterable, Mapping
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError
from pydantic.fields import FieldInfo

from ergopulse._network.network import State
from ergopulse._problem.schema.synonyms import hint
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.state_field import plain_state
from ergopulse._problem.values.unbound import Unbound
from ergopulse._problem.values.units import as_text
from ergopulse._runtime.errors import InputError, shown
from ergopulse._runtime.field_docs import list_fields

_Table = TypeVar("_Table", bound="Table")


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


def _own(names: Iterable[str]) -> list[str]:
    return [name for name in names if name[0] != "_" and name not in vars(BaseModel)]


class _TableType(ModelMetaclass):
    def __dir__(cls) -> list[str]:
        """Completion and `help` list our names, and none of Pydantic's."""
        return _own(super().__dir__())


class Table(BaseModel, metaclass=_TableType):
    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)
    # A key that is a reserved word in Python has another name there: Python's name → the file's.
    _file_keys: ClassVar[dict[str, str]] = {"lambda_": "lambda"}
    # What to add to the message if a required key is missing.
    _if_missing: ClassVar[dict[str, str]] = {}
    # The formulas in parameters whose values some fields now hold.
    _formulas: dict[str, Any] = PrivateAttr(default_factory=dict)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        labels = {name: name + _default_text(field) for name, field in cls.model_fields.items()}
        list_fields(cls, "Keys", labels)
        # Pydantic's own signature prints each validator, which would fill the screen in `help`.
        cls.__signature__ = Signature([_keyword(*item) for item in cls.model_fields.items()])

    def __init__(self, /, *unnamed: Any, **given: Any) -> None:
        if unnamed:
            raise InputError(
                f"{type(self).__name__} takes keywords only, named as in a problem file"
            )
        fields = {self._file_keys.get(name, name): name for name in type(self).model_fields}
        values, faults = {}, []
        for written, value in given.items():
            key = written.strip().lower()
            key = self._file_keys.get(key, key)
            if key not in fields:
                faults.append((written, f"unknown key; {hint(key, fields)}"))
            elif fields[key] in values:
                faults.append((key, "is given twice"))
            else:
                values[fields[key]] = value if key == "model" else native(value)
        if faults:
            raise KeyFault(*faults)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise KeyFault(*(f for item in error.errors() for f in self._faults(item))) from None

    @classmethod
    def _faults(cls, item: Any) -> list[tuple[str, str]]:
        path = [cls._file_keys.get(part, str(part)) for part in item["loc"]]
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, KeyFault):
            return [(".".join([*path, key]), message) for key, message in cause.faults]
        if cause is not None:
            message = str(cause)
        elif item["type"] == "missing":
            message = "is required" + cls._if_missing.get(".".join(path), "")
        else:
            given = shown(item["input"])
            message = f"expected a table (in Python, its class or a dict), got {given}"
        return [(".".join(path), message)]

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, as the plain data of a problem file."""
        return {
            self._file_keys.get(name, name): plain(value)
            for name, value in written_values(self).items()
            if getattr(self, name) is not None
        }

    def __repr_args__(self) -> Any:
        values = written_values(self).items()
        return [(name, plain(v) if isinstance(v, State | Unbound) else v) for name, v in values]

    def __dir__(self) -> list[str]:
        return _own(super().__dir__())


def written_values(table: Table) -> dict[str, Any]:
    """The fields that were given, with their formulas in place of the formulas' values."""
    given, formulas = table.model_fields_set, table._formulas
    return {name: formulas.get(name, value) for name, value in vars(table).items() if name in given}


def with_bound_values(table: _Table, values: Mapping[str, Any]) -> _Table:
    """The table as written, but with these checked values in place of their formulas."""
    if not values and not table._formulas:
        return table
    written = written_values(table)
    bound = table.model_copy(update={**written, **values})
    bound._formulas = {name: written[name] for name in values}
    return bound


def _keyword(name: str, field: FieldInfo) -> Parameter:
    if field.is_required():
        return Parameter(name, Parameter.KEYWORD_ONLY)
    default = field.get_default(call_default_factory=True)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=plain(default))


def _default_text(field: FieldInfo) -> str:
    if field.is_required():
        return " (required)"
    if field.default is None or field.default_factory or isinstance(field.default, Table):
        return ""
    default = plain(field.default)
    return f" = {json.dumps(default) if isinstance(default, str) else default}"


def native(value: Any, depth: int = 0) -> Any:
    """NumPy's and Pint's values as Python's own. Nothing here changes what a value means."""
    if type(value) in (float, int, str) or depth > 8:  # no key nests as deeply
        return value
    value = as_text(value)
    if hasattr(value, "tolist") and hasattr(value, "dtype"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: native(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [native(item, depth + 1) for item in value]
    return value


def is_plain(value: Any) -> bool:
    """Whether a file can hold the value as it is."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_plain(item) for key, item in value.items())
    if isinstance(value, list):
        return all(map(is_plain, value))
    if isinstance(value, float):
        return not math.isinf(value)
    return value is None or isinstance(value, int | str)


def plain(value: Any) -> Any:
    """A validated value as numbers, text, lists and dictionaries."""
    if isinstance(value, Table):
        return value.to_dict()
    if isinstance(value, State):
        return plain_state(value)
    if isinstance(value, Unbound):
        return plain(value.value)
    if isinstance(value, complex):
        return f"{value.real!r}{value.imag:+}j"
    if hasattr(value, "as_plain"):
        return value.as_plain()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
