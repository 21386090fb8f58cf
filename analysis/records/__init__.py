"""Readers of published failure records. `docs/field-data.md` describes the formats."""

from analysis.records.backblaze import FailureRates, ModelRate, afr

__all__ = ["FailureRates", "ModelRate", "afr"]
