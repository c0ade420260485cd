"""One job of the workflow: `python -m bifatlas.workflow STAGE LOG [ARGUMENT ...]`."""

import sys

from bifatlas.workflow import server

if __name__ == "__main__":
    status = server.request(sys.argv[1:])
    if status is None:
        from bifatlas.workflow import stages

        status = stages.main(sys.argv[1:])
    sys.exit(status)
