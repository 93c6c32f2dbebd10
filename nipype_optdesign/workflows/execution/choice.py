"""Which of Nipype's plugins runs the work, and with what arguments."""

import getpass
import os
import re
import shutil
from multiprocessing import get_all_start_methods
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import GraphPluginBase

from ..._cores import available_cores
from ...errors import InputError, listing, note, quoted
from ...io.text import read_text
from ...options.study import ExecutionOptions
from .batch import check_requests
from .slurm import split_arguments

LOCAL = ("Linear", "MultiProc", "LegacyMultiProc")


def choose_plugin(options: ExecutionOptions, work_dir: Path) -> tuple[str, dict[str, Any]]:
    """The Nipype plugin and its arguments, checked before any work starts."""
    nprocs = options.nprocs or available_cores()
    name: Any = "SLURM" if options.slurm else "Linear" if nprocs == 1 else "MultiProc"
    arguments: Any = {}
    if options.use_plugin:
        if options.slurm:
            raise InputError("Give --slurm or --use-plugin, not both.")
        name, arguments = _read_plugin(options.use_plugin)
    if options.mem_mb and not name.endswith("MultiProc"):
        why = "each job asks for its own" if name.startswith("SLURM") else "it is for this machine"
        why = "one process runs at a time" if name == "Linear" else why
        note(f"--mem-mb has no effect here: {why}.")
    if options.nprocs and (name not in LOCAL or name == "Linear" and options.use_plugin):
        note(f"With the {name} plugin, --nprocs sets only the threads of the group level's LRMGLM.")
    elif options.nprocs and arguments.get("n_procs", options.nprocs) != options.nprocs:
        note(f"--nprocs has no effect here: {options.use_plugin} gives n_procs.")
    if name.endswith("MultiProc"):
        arguments = {"n_procs": nprocs, "raise_insufficient": False, **arguments}
        if options.mem_mb:
            arguments["memory_gb"] = options.mem_mb / 1024
        if arguments.get("mp_context") not in (None, *get_all_start_methods()):
            raise InputError(f"mp_context must be one of {listing(get_all_start_methods())}.")
    if name.startswith("SLURM"):
        if not shutil.which("sbatch"):
            raise InputError(
                "Slurm's sbatch is not on the PATH. Run on a node that can submit jobs."
            )
        given = (arguments.get("sbatch_args"), options.sbatch_args)
        arguments["sbatch_args"] = " ".join(filter(None, given))
        split_arguments(arguments["sbatch_args"])
    elif options.sbatch_args:
        raise InputError("--sbatch-args needs --slurm.")
    elif name not in LOCAL:
        check_requests(name, arguments)
    if name not in LOCAL:
        os.environ.setdefault("LOGNAME", _user())  # Nipype names jobs by it
    if name not in LOCAL and not re.fullmatch(r"[\w@+=:,./-]+", str(work_dir.resolve())):
        raise InputError(
            f"Nipype writes the work folder {quoted(work_dir, 200)} into job scripts unquoted. "
            "Give a --work-dir without spaces or special characters."
        )
    return name, arguments


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "optdesign"


def _read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
    try:
        settings = yaml.safe_load(read_text(path, 100_000))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    names = [name.removesuffix("Plugin") for name in dir(plugins) if name.endswith("Plugin")]
    if not isinstance(settings, dict) or settings.get("plugin") not in names:
        raise InputError(f"{path} must give 'plugin', one of {listing(names)}.")
    arguments = settings.get("plugin_args") or {}
    if not isinstance(arguments, dict) or settings.keys() - {"plugin", "plugin_args"}:
        raise InputError(f"{path} takes only 'plugin' and a mapping 'plugin_args'.")
    return settings["plugin"], arguments


def group_threads(plugin: tuple[str, dict[str, Any]], options: ExecutionOptions) -> int:
    """The threads of the LRMGLM's step: on a cluster, only those that were asked for.

    Here it gets half of the cores and at least two, since other tasks' steps run beside it.
    """
    name, arguments = plugin
    if not name.endswith("MultiProc"):
        return options.nprocs or 1
    return int(max(arguments["n_procs"] // 2, min(arguments["n_procs"], 2)))


def waits(plugin: str) -> bool:
    """Whether a plugin returns only when the work is done; the graph plugins just submit it."""
    return not issubclass(getattr(plugins, f"{plugin}Plugin"), GraphPluginBase)
