"""Closed forms for one shelf with Poisson supply and demand."""

from pisjax.shelf.poisson import on_scv

__all__ = ["on_scv"]
