"""A group of settings as a frozen object, which a job carries and a store records."""

from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, create_model

from dmopipe.settings.declaring import declared


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    if TYPE_CHECKING:  # which cannot see the fields

        def __init__(self, **values: Any) -> None: ...

        def __getattr__(self, name: str) -> Any: ...


def model_of(group: type) -> type[Model]:
    fields: dict[str, Any] = {key: (Any, item.default) for key, item in declared(group).items()}
    return create_model(group.__name__, __base__=Model, **fields)
