"""What every table of the config shares."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, StringConstraints, model_validator
from pydantic_core import PydanticCustomError

from detectors.core.duration import seconds
from detectors.core.params import unknown


def problem(key: str, message: str) -> PydanticCustomError:
    """An error about one key of a table, for a validator that sees the whole table."""
    return PydanticCustomError("problem", "{message}", {"key": key, "message": message})


class Section(BaseModel):
    """A table of the config. A field's docstring is its entry in the manual."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in valid:
                raise problem(key, unknown("key", key, valid))
        return data


def _duration(text: str) -> str:
    seconds(text)
    return text


def _positive(text: str) -> str:
    if not seconds(text):
        raise ValueError("must be longer than zero")
    return text


def _topic_safe(text: str) -> str:
    if not (text.isascii() and text.replace(".", "a").replace("_", "a").replace("-", "a").isalnum()):
        raise ValueError(f"{text!r} must be letters, digits, '.', '_' and '-' only")
    return text


Text = Annotated[str, StringConstraints(min_length=1)]
Name = Annotated[str, StringConstraints(max_length=150), AfterValidator(_topic_safe)]
"""A name that can be part of a topic's name."""
Delay = Annotated[str, AfterValidator(_duration)]
Duration = Annotated[Delay, AfterValidator(_positive)]
Fields = Annotated[tuple[Text, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
"""Field names. One alone need not be in a list."""
