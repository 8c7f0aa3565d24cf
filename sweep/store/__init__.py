"""The Zarr store of any grid: its layout, checksums, growth and comparison. It knows no GNSS."""
