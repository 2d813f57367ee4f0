"""The paper: encoder, dynamics, losses, solvers and manifold (Szalai 2023)."""
