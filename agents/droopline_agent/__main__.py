"""`python -m droopline_agent`: `droopline agent` with only paho-mqtt and protobuf installed."""

import sys

from droopline.errors import InputError
from droopline_agent.service import serve

if __name__ == "__main__":
    try:
        serve(sys.argv[1:])
    except InputError as error:
        print(f"droopline: {error}", file=sys.stderr)
        sys.exit(2)
