"""The modular solver: record the elimination once, replay it at many points, reconstruct the results."""
