"""The network model, with its names, wiring and files."""

from .convert import as_network
from .modelfile import describe_model, load_network
from .network import Network

__all__ = ["Network", "as_network", "describe_model", "load_network"]
