"""What all declared formats share: strict records, and one plain message for a bad one."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError


class Record(BaseModel):
    """Named values of declared types. No other key is allowed, and every number is finite."""

    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def values_of(cls, part: Any, **given: Any) -> dict[str, Any]:
        """What to write for each field: the part's attribute of that name, unless it is given."""
        return {
            name: given[name] if name in given else getattr(part, name) for name in cls.model_fields
        }

    def values(self, **given: Any) -> dict[str, Any]:
        """What was read for each field, unless it is given."""
        return dict(self) | given


_Record = TypeVar("_Record", bound=Record)


def checked(model: type[_Record], content: Any) -> _Record:
    """The content as a record, or a ValueError that names the first bad key and the cause."""
    try:
        return model.model_validate(content, context={})
    except ValidationError as error:
        raise ValueError(_in_words(error.errors()[0])) from None


def _in_words(fault: Any) -> str:
    key = ".".join(f"{part}"[:60] for part in fault["loc"])
    if fault["type"] == "missing":
        return f"it lacks {key}"
    if fault["type"] == "extra_forbidden":
        return f"it has the unknown key {key!r}"
    if fault["type"] == "value_error":  # one of our own checks, which names its cause
        cause = fault["ctx"]["error"]
        return f"{key}: {cause}" if key else str(cause)
    rule = fault["msg"].replace("Input should", "must")
    return f"{key or 'it'} {rule}, not {fault['input']!r:.60}"
