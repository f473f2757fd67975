"""The name under which a user's own ``_config.yml`` may load the book's citation style."""

from overdisp_core.tools.publishing.citation_style import setup

__all__ = ["setup"]
