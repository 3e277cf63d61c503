"""clinic.toml: `load_config` reads it, and `dump_config` writes it."""

from connector.config.load import load_config
from connector.config.model import Config
from connector.config.write import dump_config

__all__ = ["Config", "dump_config", "load_config"]
