"""Generation, storage, loading and export of labelled datasets."""

from mmw_datasets.dataset import Dataset, Record, load
from mmw_datasets.exports.files import export
from mmw_datasets.exports.minari import export_minari
from mmw_datasets.generation.run import generate
from mmw_datasets.scoring import score
from mmw_datasets.summary import info
from mmw_datasets.verification import verify

__all__ = [
    "Dataset",
    "Record",
    "export",
    "export_minari",
    "generate",
    "info",
    "load",
    "score",
    "verify",
]
