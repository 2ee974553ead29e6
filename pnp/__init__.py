"""Plug-and-play proximal gradient descent, and its denoisers."""

from .denoisers import NLMDenoiser, TVDenoiser, WaveletDenoiser
from .gmm import PnPGMM
from .gmm_denoiser import GMMDenoiser

__all__ = ["GMMDenoiser", "NLMDenoiser", "PnPGMM", "TVDenoiser", "WaveletDenoiser"]
