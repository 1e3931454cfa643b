"""The YAML configuration: read as people write it, and refused with file, line, key and cause."""

from ioc.config.faults import ConfigError
from ioc.config.loader import load_config, parse_config
from ioc.config.model import Config, LinkEntry

__all__ = ["Config", "ConfigError", "LinkEntry", "load_config", "parse_config"]
