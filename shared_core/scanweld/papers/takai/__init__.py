"""Takai et al., "Accurate registration of MMS point clouds of urban areas using trajectory".

Start with `dmp`, which is step 1. `differences` is step 2, by `ccicp`, and `least_squares` is step 3.
"""
