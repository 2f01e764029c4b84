"""The jobs, with one module for each kind. The module `kind` defines what each kind declares."""
