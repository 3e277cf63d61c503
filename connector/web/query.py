"""Reading an address's query as a pydantic model."""

from typing import TypeVar

from flask import request
from pydantic import BaseModel, ValidationError

from connector.errors import InputError
from connector.web.problems import InvalidError

# FHIR clients add these to any request.
_ABOUT_FORMAT = ("_format", "_pretty")

Model = TypeVar("Model", bound=BaseModel)


def read_query(model: type[Model], *, from_form: bool = False) -> Model:
    """A form also sends the fields that were left empty. A model may list names to pass over as IGNORED."""
    ignored = (*_ABOUT_FORMAT, *getattr(model, "IGNORED", ()))
    if twice := [name for name, values in request.args.lists() if len(values) > 1 and name not in ignored]:
        raise InputError(f"the parameter {twice[0]!r} stands twice: give it once")
    given = {
        name: value
        for name, value in request.args.items()
        if name not in ignored and (value or not from_form)
    }
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InvalidError(error) from None
