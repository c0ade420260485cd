"""Model files: reading, checking and the symbolic model."""

from bifatlas.model.load import build_model, bundled_models, load_model
from bifatlas.model.spec import Model

__all__ = ["Model", "build_model", "bundled_models", "load_model"]
