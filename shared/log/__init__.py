"""The catalog log: one JetStream stream that is both the store and the bus.

This package reads it. Only the control plane writes, so that half lives there.
"""
