"""Published studies, computed again. Each study's module loads only when it is run."""

from analysis.studies.runner import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
