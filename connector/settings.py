"""Field types for settings that point outside the config: paths and secrets."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, ValidationInfo, model_validator

from connector.errors import InputError
from engine.model.base import Frozen


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return Path(os.path.normpath(folder / os.path.expanduser(path)))  # noqa: PTH111


# Relative to the config's folder. A default is resolved too if its field has validate_default=True.
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]


class Secret(Frozen):
    """Where a secret is kept: `{ env = "NAME" }` or `{ file = "path" }`. It never holds the value."""

    env: str | None = None
    """The environment variable that holds the secret."""
    file: ConfigPath | None = None
    """The file that holds the secret."""

    @model_validator(mode="before")
    @classmethod
    def _not_the_value(cls, given: object) -> object:
        if not isinstance(given, dict | Secret):
            raise ValueError('keep secrets out of the config: write { env = "NAME" } or { file = "path" }')
        return given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self

    def reveal(self) -> str:
        """The value, read anew on each call so that it can be rotated."""
        if self.file is None:
            if value := os.environ.get(self.env or "", "").strip():
                return value
            raise InputError(f"the environment variable {self.env} is empty or not set: set it to the secret")
        try:
            value = self.file.read_text(encoding="utf-8-sig").strip()
        except OSError as error:
            raise InputError(f"cannot read the secret in {self.file}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise InputError(f"{self.file} is not UTF-8 text: save the secret as plain text") from None
        if not value:
            raise InputError(f"{self.file} is empty: put the secret in it")
        return value
