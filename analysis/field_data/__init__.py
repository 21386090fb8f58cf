"""Readers of published failure records. `docs/model-data-center.md` describes the formats."""

from analysis.field_data.backblaze import FailureRates, ModelRate, afr

__all__ = ["FailureRates", "ModelRate", "afr"]
