"""From records to rates, with how sure they are and how well the model suits the records."""

from pisjax.fitting.results import Fit, ModelWarning
from pisjax.fitting.run import fit_records

__all__ = ["Fit", "ModelWarning", "fit_records"]
