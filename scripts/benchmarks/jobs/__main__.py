"""The child's side of `process.run_job`."""

import json
import sys
from importlib import import_module
from pathlib import Path

name, arguments, answer = sys.argv[1:]
module, function = name.split(".")
result = getattr(import_module(f"benchmarks.jobs.{module}"), function)(**json.loads(arguments))
Path(answer).write_text(json.dumps(result, default=lambda array: array.tolist()))
