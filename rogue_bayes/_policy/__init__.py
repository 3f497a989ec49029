"""ROGUE-TS with clipping, and the policies that it is compared with."""
