"""Fit all the modes together to the raw samples, and take the verdicts from that fit.

    y_c(t) = slow offset + Σ_modes Re[w_c(r) exp(iθ)] + tones that are locked to the modes
    (log r + iθ)' = g(r) + the effect of other modes' amplitudes + a constant for each hit

Signals have shape (n_decays, n_channels, n_samples) and are zero beyond each decay's end. Time is
in samples, and frequencies are in radians a sample.
"""
