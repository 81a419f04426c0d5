"""Access methods: how nodes share the air."""
