"""The Python side of the Snakemake workflow.

`plan` is what the Snakefile reads, `session` is one run in one folder, `stages` are its jobs, and
`server` spares the jobs their imports. None of it is public.
"""
