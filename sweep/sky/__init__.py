"""What a receiver sees: locations, horizons, signals and skies."""
