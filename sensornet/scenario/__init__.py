"""YAML and data files in, a validated study out."""
