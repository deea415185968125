"""What is outside the subset is refused, with its file and line."""

import runpy
import textwrap

import pytest
from c_cases import MEMBERS, Memory

from ocorg_ros.symbolic.c.kinds import Unsupported
from ocorg_ros.symbolic.kernels import Library

HEAD = """\
import numpy as np
from ocorg_ros.symbolic.array_kernels import floats, put
from ocorg_ros.symbolic.kernels import kernel
LISTED, RAGGED = [1.0], ((1, 2), (3,))
def unmarked(): ...
@kernel
def tried(model, memory, i: int):
"""
#: The last line of each is the wrong one.
REFUSED = {
    "x = [1.0]": "List",
    "x = 'text'": "has no C form",
    "x = (i for i in range(3))": "GeneratorExp",
    "x = (y := 1)": "NamedExpr",
    "x = lambda: 1": "Lambda",
    "raise ValueError": "Raise",
    "assert i": "Assert",
    "global LISTED": "Global",
    "x = LISTED[0]": "'LISTED' is a list",
    "x = RAGGED[0]": "one length",
    "x = missing": "not defined",
    "x = x + 1": "above its first assignment",
    "x = 2**64": "64 bits",
    "x = 2**i": "power",
    "x = 1.0 << i": "needs integers",
    "x = (i > 0) + (i > 1)": "between bools",
    "x = i in (1, 2)": "compare",
    "x = memory.out + 1.0": "number is needed",
    "x = 1 if memory.out else 2": "number is needed",
    "x = np.zeros(3)": "cannot call zeros",
    "unmarked()": "mark it @kernel",
    "tried(model, memory, i)": "cannot call itself",
    "x = min(memory.out)": "two or more",
    "put(memory.out)": "takes 2 arguments",
    "put(out=memory.out, values=memory.out)": "by position",
    "x = memory.out.sum()": "no 'sum'",
    "x = memory.typo": "no field 'typo'",
    "x = model.typo": "no 'typo'",
    "x = model.turn(memory.given)": "reads 3 entries",
    "x = memory.out[14]": "beyond a length of 14",
    "x = memory.out[1.0]": "must be an int",
    "x = memory.out[0, 0]": "Too many indices",
    "x = memory.out[::2]": "step",
    "x = (1, 2.0)[i]": "constant index",
    "memory.out[:] = 0.0": "use put",
    "memory.out = memory.vector": "use put",
    "floats(memory.out)[0] = 1.0": "can be assigned to",
    "memory.inner.count = 0.5": "An int is needed, not a float",
    "memory.is_set = i": "A bool is needed",
    "x, y = memory.vector": "5 values for 2",
    "x = 1.0\nx = memory.out": "cannot be both",
    "for k in range(0, 9, i): pass": "constant",
    "for k, x in enumerate(memory.out): pass": "cannot call enumerate",
    "return memory.out": "cannot return",
    "if i: return 1.0\nreturn": "cannot be both",
    "x = floats(memory.matrix)[0, 0]": "Too many",
    "for k in range(i): x = floats(memory.out[:k]); memory.out[0] = 1.0": "needs a copy",
}


def refusal(path, text):
    path.write_text(text)
    library = Library(MEMBERS, compiled=True)
    library.bind(runpy.run_path(str(path))["tried"], Memory())
    with pytest.raises(Unsupported) as caught:
        library.build()
    return str(caught.value)


@pytest.mark.parametrize("body", REFUSED)
def test_a_refusal_names_the_line_and_the_cause(tmp_path, body):
    path, text = tmp_path / "wrong.py", HEAD + textwrap.indent(body, "    ")
    message = refusal(path, text)
    assert message.startswith(f"{path}:{len(text.splitlines())}: ") and REFUSED[body] in message


@pytest.mark.parametrize(
    "old, new, cause",
    [("i: int", "i", "annotate it"), ("i: int", "*i: int", "plain"), ("@kernel", "", "Mark")],
)
def test_a_wrong_signature_is_refused(tmp_path, old, new, cause):
    message = refusal(tmp_path / "wrong.py", HEAD.replace(old, new) + "    pass")
    assert "wrong.py:7: " in message and cause in message
