cores: all

# After a kill, the same command goes on. bifatlas has a lock of its own, which a kill releases.
rerun-incomplete: true
nolock: true

# One atlas's failure does not hold up the others.
keep-going: true

# The default scheduler starts a solver between jobs, and these jobs only need their priorities.
scheduler: greedy
