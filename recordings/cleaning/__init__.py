"""Put a recording through a pipeline."""

from isofield.recordings.cleaning.files import learning_sample
from isofield.recordings.cleaning.lazy import cleaned
from isofield.recordings.cleaning.running import (
    as_annotations,
    cleaned_blocks,
    cleaned_page,
    cleaned_span,
    fitted_pipeline,
    mean_layout,
)

__all__ = [
    "as_annotations",
    "cleaned",
    "cleaned_blocks",
    "cleaned_page",
    "cleaned_span",
    "fitted_pipeline",
    "learning_sample",
    "mean_layout",
]
