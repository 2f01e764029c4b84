"""One module a kind of job; `kind` says what each declares."""
