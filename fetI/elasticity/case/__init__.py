"""Case files: from TOML to a `Case`, to conditions on its mesh, to the ranks' models."""
