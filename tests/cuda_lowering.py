"""Lowering for CUDA the programs that the tests trace anyway. Nothing here runs on a GPU."""

import hashlib
import re

from jax.extend.core import subjaxprs

HOST_CALL = re.compile(r"custom_call @\w*(callback|lapack)|is_host_transfer|outfeed")


def operations(jaxpr):
    names = {equation.primitive.name for equation in jaxpr.eqns}
    return names.union(*map(operations, subjaxprs(jaxpr)))


class CudaCheck:
    """Lowers a program if its kind of problem or one of its operations is new, or `always` is set.

    `folder` records what has been lowered, for all the workers of a run. Faults are kept and not
    raised, since a fit would take an exception for one group's failure.
    """

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.faults, self.always = folder, [], False

    def __call__(self, traced):
        classes = sorted(set(re.findall(r"CustomNode\((\w+)", str(traced.in_tree))))
        program = " ".join([traced.fun_name, *classes])
        marks = [
            self.folder / hashlib.sha256(name.encode()).hexdigest()[:20]
            for name in (program, *operations(traced.jaxpr.jaxpr))
        ]
        if not self.always and all(mark.exists() for mark in marks):
            return
        try:
            found = HOST_CALL.search(traced.lower(lowering_platforms=("cuda",)).as_text())
        except Exception as error:
            self.faults.append(f"{program} does not lower for CUDA: {error}")
            return
        if found:
            self.faults.append(f"{program} calls the host on CUDA: {found[0]}")
            return
        for mark in marks:
            mark.touch()
