"""What a PBS, SGE or LSF job asks for. Sites spell that differently, so the user gives the form."""

import math
from typing import Any

from ...errors import InputError, note

#: For each plugin, the argument that holds its flags, and a usual way to ask.
_FORMS = {
    "PBS": ("qsub_args", "-l select=1:ncpus={cores}:mem={mem_mb}mb"),
    "SGE": ("qsub_args", "-pe smp {cores} -l h_vmem={mem_mb}M"),
    "LSF": ("bsub_args", "-n {cores} -M {mem_mb}MB"),
}
_FIELDS = ("{mem_mb}", "{cores}")


def megabytes(node: Any) -> int:
    """A scheduler kills a job that passes its request, so it is more than the estimate."""
    return int(math.ceil(1.25 * 1024 * node.mem_gb) + 128)


def check_requests(plugin: str, arguments: dict[str, Any]) -> None:
    """Say so if the jobs of a plugin other than Slurm's will not ask for what each needs."""
    key, example = _FORMS.get(plugin, ("", ""))
    for name, value in arguments.items():
        if name != key and any(field in str(value) for field in _FIELDS):
            raise InputError(
                f"The {plugin} plugin's {name} can't take {{mem_mb}} or {{cores}}. They are for "
                "the qsub_args of PBS and SGE, and the bsub_args of LSF."
            )
    if not key:
        note(f"{plugin} jobs ask only for the memory and cores that plugin_args give.")
    elif "{mem_mb}" not in str(arguments.get(key)):
        note(
            f"{plugin} jobs ask only for the memory that plugin_args give. For each job's own "
            f'needs, write them in your site\'s form, as in {key}: "{example}".'
        )


def node_arguments(plugin: str, arguments: dict[str, Any], node: Any) -> dict[str, Any]:
    """The node's ``plugin_args``, with the user's flags filled in for it."""
    own = dict(node.plugin_args)
    if plugin not in _FORMS or own.get("overwrite"):
        return own
    key = _FORMS[plugin][0]
    flags = f"{arguments.get(key) or ''} {own.get(key, '')}".strip()
    for field, value in zip(_FIELDS, (megabytes(node), node.n_procs), strict=True):
        flags = flags.replace(field, str(value))
    return own | {key: flags, "overwrite": True}
