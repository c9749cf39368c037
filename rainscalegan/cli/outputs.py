"""How a command's output relates to the files that it reads."""

import argparse

from rainscalegan.data import fetching, members
from rainscalegan.data.writing import check_output_path
from rainscalegan.errors import InputError
from rainscalegan.files import destination

_NAMING_INPUTS = ("files", "calibrate", "like", "historical", "observed", "climatology")


def require_not_an_input(arguments: argparse.Namespace) -> None:
    output = arguments.output
    check_output_path(output)
    given = [getattr(arguments, option, None) or [] for option in _NAMING_INPUTS]
    named = [name for one in given for name in ([one] if isinstance(one, str) else one)]
    inputs = [path for name in named for path in fetching.files_behind(name)]
    real = destination(output)
    for one in members.existing(real).values() if members.is_pattern(real) else [real]:
        if one.exists() and any(path.samefile(one) for path in inputs):
            raise InputError(f"{one} is also an input, and would be lost. Choose another output.")
