import csv
import io
import json
import shlex
import warnings

import pytest
from click.testing import CliRunner

from qnfast.cli import main


def run(command, status=0):
    with warnings.catch_warnings(action="always", category=UserWarning):
        result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(command):
    return json.loads(run(f"{command} --format json").stdout, parse_constant=pytest.fail)


def as_csv(command):
    return list(csv.DictReader(io.StringIO(run(f"{command} --format csv").stdout)))
