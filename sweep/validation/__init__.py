"""The ambiguity-float (AF), ambiguity-known (AK) and ambiguity-resolved (AR) detectors."""
