"""The `jaxevc` command."""
