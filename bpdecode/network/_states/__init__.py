"""Quantum states on a graph. A norm is a contraction, and a density matrix is a derivative of one."""

from bpdecode.network._states._state import TensorNetworkState
