"""Reading an address's query as a pydantic model."""

from typing import TypeVar

from flask import request
from pydantic import BaseModel, ValidationError

from connector.errors import InputError
from connector.web.problems import InvalidError

Model = TypeVar("Model", bound=BaseModel)


def read_query(model: type[Model], *, from_form: bool = False) -> Model:
    """A form also sends the fields that were left empty."""
    if twice := [name for name, values in request.args.lists() if len(values) > 1]:
        raise InputError(f"the parameter {twice[0]!r} stands twice: give it once")
    try:
        return model.model_validate(
            {name: value for name, value in request.args.items() if value or not from_form}
        )
    except ValidationError as error:
        raise InvalidError(error) from None
