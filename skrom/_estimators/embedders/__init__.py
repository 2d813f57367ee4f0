"""The steps that turn measured signals into states (Szalai 2023, step F1)."""
