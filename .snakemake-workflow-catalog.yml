usage:
  mandatory-flags:
    desc: bifatlas must be installed beside Snakemake (`pip install .` in a clone)
    flags: --rerun-incomplete --nolock
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
